"""How the work of a backlog divides among several workers, the closer and Redis."""

import asyncio

import numpy as np

from studies.bench.contenders import mfdstream
from studies.bench.throughput import check, cpu_seconds, new_sink

# For all workers to start, and to share the partitions out, before the first read.
_JOINING_SECONDS = 8


async def run(feed, workers):
    """Return each worker's CPU-seconds after its start, the busiest first, and then Redis's."""
    sink = await new_sink(feed)
    async with feed.kafka.follow(sink, from_start=True) as fetches:
        with mfdstream(feed, sink, workers) as running:
            await asyncio.sleep(_JOINING_SECONDS + 3 * workers)
            before = cpu_seconds(running.processes)
            await feed.send_all()
            await check(fetches, feed.city.volumes)
            *own, redis = np.subtract(cpu_seconds(running.processes), before)
    return [*sorted(own, reverse=True), redis]
