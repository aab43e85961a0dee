"""How soon a live worker's messages are on their topic, and what keeping pace costs it.

Most of each minute is sent at once. The last seconds of each step's grace period come at their real
pace, to a worker that has stored all before them, as a live one has.
"""

import asyncio
import time
from typing import NamedTuple

import numpy as np
import pandas as pd

from mfdvd.timebase import MINUTE_MS, rfc3339
from rig.traffic import ms
from studies.bench.contenders import mfdstream
from studies.bench.throughput import check, cpu_seconds, new_sink

_GRACE_MS = 30_000
# Long enough for the worker to rest as it does at the real pace. Of varying length, so that the
# moment falls anywhere among its timers.
_RUN_UP_MS = (3000, 4000)
_TICK_SECONDS = 0.01
_PACED_SECONDS = 60
# More than half of the 16 that stand for a partition's cameras; see worker/state/majority.py.
_ENOUGH_CAMERAS = 9


class Live(NamedTuple):
    latencies_ms: list[float]
    # The part of each latency before the read that lets the step close was even sent.
    waits_ms: list[float]
    # Of one core, for the worker and Redis together, over a whole step.
    cpu_share: float


async def run(feed):
    sink, city = await new_sink(feed), feed.city
    random, latencies_ms, waits_ms = np.random.default_rng(), [], []
    async with feed.kafka.follow(sink, from_start=True) as fetches:
        with mfdstream(feed, sink) as worker:
            for minute in range(1, city.minutes - 1):
                passing_ms = minute * MINUTE_MS + _GRACE_MS
                from_ms = passing_ms - random.integers(*_RUN_UP_MS)
                await _catch_up(feed, worker.redis, sink, from_ms)
                end = rfc3339(ms(minute * 60))
                published = check(fetches, {w: v for w, v in city.volumes.items() if w[0] == end})
                latencies_ms.append(await _pace_until(published, feed, from_ms) - passing_ms)
                waits_ms.append(_wait_ms(feed, passing_ms))

            before = sum(cpu_seconds(worker.processes))
            await _pace_until(asyncio.sleep(_PACED_SECONDS), feed, passing_ms + latencies_ms[-1])
            cpu_share = (sum(cpu_seconds(worker.processes)) - before) / _PACED_SECONDS
    return Live(latencies_ms, waits_ms, cpu_share)


def _wait_ms(feed, passing_ms):
    """Return how long it takes until enough cameras of every partition have passed this time."""
    city = feed.city
    rows = np.arange(*city.arrivals_ms.searchsorted([passing_ms, passing_ms + MINUTE_MS // 10]))
    rows = rows[city.seconds[rows] * 1000 >= passing_ms]
    firsts = pd.Series(city.arrivals_ms[rows]).groupby(city.cameras[rows]).min().sort_values()
    deciding = firsts.groupby(firsts.index % feed.settings.partitions).nth(_ENOUGH_CAMERAS - 1)
    return deciding.max() - passing_ms


async def _catch_up(feed, redis, name, time_ms):
    await feed.send_until(time_ms)
    async with asyncio.timeout(120):
        while _stored(redis, name) < feed.sent:  # noqa: ASYNC110
            await asyncio.sleep(_TICK_SECONDS)


def _stored(redis, name):
    state_id = redis.hget(f"{name}:state", "id") or b""
    return int(redis.hget(f"{name}:{state_id.decode()}:counts", "reads") or 0)


async def _pace_until(event, feed, from_ms):
    """Send reads at their real pace. Return the city's time when the event came."""
    began = time.monotonic()

    def now_ms():
        return from_ms + (time.monotonic() - began) * 1000

    async def timed():
        await asyncio.wait_for(event, 2 * _PACED_SECONDS)
        return now_ms()

    waiting = asyncio.create_task(timed())
    while not waiting.done():
        await feed.send_until(int(now_ms()))
        await asyncio.wait([waiting], timeout=_TICK_SECONDS)
    return await waiting
