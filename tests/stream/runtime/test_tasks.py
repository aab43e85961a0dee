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


async def test_a_second_cancellation_leaves_no_job_running():
    started, ignored, jobs = asyncio.Event(), asyncio.Event(), []

    async def deaf_once():
        jobs.append(asyncio.current_task())
        started.set()
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        ignored.set()
        await asyncio.Event().wait()

    waiting = asyncio.create_task(until_first_ends(deaf_once(), timeout_seconds=3600))
    for moment in (started, ignored):
        await moment.wait()
        waiting.cancel()
    with pytest.raises(asyncio.CancelledError):
        await waiting
    assert jobs[0].done()
