"""Run coroutines side by side, and stop them cleanly."""

import asyncio
import os
import signal
import threading
from collections.abc import Coroutine, Sequence
from typing import Any

Job = Coroutine[Any, Any, None]
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


async def until_first_ends(*jobs: Job, timeout_seconds: float = 3) -> None:
    """When one job ends, cancel the others and wait for them. Raise what the first raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await _stop(tasks, timeout_seconds)
    for task in done:
        task.result()


async def _stop(tasks: Sequence[asyncio.Task[None]], timeout_seconds: float) -> None:
    """Leave none running, even if we are cancelled meanwhile."""
    cancelled = None
    # Asked again, because on Python 3.11 a Redis call that is just ending swallows the request.
    while running := [task for task in tasks if task.cancel()]:
        try:
            await asyncio.wait(running, timeout=timeout_seconds)
        except asyncio.CancelledError as error:
            cancelled = error
    await asyncio.gather(*tasks, return_exceptions=True)
    if cancelled:
        raise cancelled


def run_to_the_end(job: Job) -> None:
    if not run_until_signal(job):
        raise InterruptedError("interrupted")


def run_until_signal(job: Job, *, leave_after_seconds: float | None = None) -> bool:
    """Run a job. Return False if Ctrl-C or another request to stop came before its end.

    With `leave_after_seconds`, the process ends that long after the request, even if it is stuck.
    """

    async def watched() -> bool:
        stop = asyncio.Event()
        for number in STOP_SIGNALS:
            # Under nohup, a hang-up is to be ignored.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                asyncio.get_running_loop().add_signal_handler(number, stop.set)

        async def stopped() -> None:
            await stop.wait()
            if leave_after_seconds:
                timer = threading.Timer(leave_after_seconds, os._exit, [0])
                timer.daemon = True
                timer.start()

        await until_first_ends(job, stopped())
        return not stop.is_set()

    return asyncio.run(watched())
