import asyncio
from contextlib import suppress

import pytest

from mfdstream.runtime.tasks import until_first_ends


async def test_a_job_that_swallows_its_cancellation_is_still_stopped():
    async def deaf_once():
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    async def failing():
        raise LookupError

    with pytest.raises(LookupError):
        await asyncio.wait_for(until_first_ends(deaf_once(), failing(), timeout_seconds=0), 30)
