"""One contender through a backlog, from its start to its last message."""

import asyncio
import uuid
from typing import NamedTuple

import orjson
import psutil

from studies.bench.contenders import BARE

_LOOK_SECONDS = 0.2
_TIMEOUT_SECONDS = 1800


class Cost(NamedTuple):
    """Each has a figure for every process of the contender."""

    cpu_seconds: list[float]
    peak_bytes: list[int]


class WrongAnswerError(Exception):
    pass


def cpu_seconds(processes):
    return [sum(process.cpu_times()[:2]) for process in processes]


async def new_sink(feed):
    await feed.kafka.create_missing([sink := f"sink-{uuid.uuid4().hex}"])
    return sink


async def run(name, start, feed):
    """Raises `WrongAnswerError`."""
    sink, city = await new_sink(feed), feed.city
    async with feed.kafka.follow(sink, from_start=True) as fetches:
        with start(feed, sink) as running:
            checking = asyncio.create_task(
                check_count(fetches, len(city)) if name in BARE else check(fetches, city.volumes)
            )
            peaks = [0] * len(running.processes)
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                while not checking.done():
                    sizes = [process.memory_info().rss for process in running.processes]
                    peaks = list(map(max, peaks, sizes))
                    await asyncio.wait([checking], timeout=_LOOK_SECONDS)
                    if running.processes[0].status() == psutil.STATUS_ZOMBIE:
                        await _last_words(checking, name, running.log)
            await checking
            return Cost(cpu_seconds(running.processes), peaks)


async def check(fetches, volumes):
    """Return once each of these windows has come. Those that end outside the run are let be."""
    awaited = set(volumes)
    while awaited:
        for message in map(orjson.loads, await anext(fetches)):
            window = message["window_end"], message["window_minutes"], message.get("region", "city")
            if volumes.get(window) not in (None, message["volume"]):
                raise WrongAnswerError(f"{window}: {message['volume']}, not {volumes[window]}")
            awaited.discard(window)


async def check_count(fetches, reads):
    if (parsed := orjson.loads((await anext(fetches))[0])["reads"]) != reads:
        raise WrongAnswerError(f"{parsed} reads, not {reads}")


async def _last_words(checking, name, log):
    if not (await asyncio.wait([checking], timeout=5))[0]:
        raise WrongAnswerError(f"{name} ended early:\n{log.read_text()}")
