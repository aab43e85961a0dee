"""Reads per CPU-second through one worker, on Apache Kafka and Redis. Run it with `make bench`.

The reads are simulated, and on the topic before the worker starts. A run counts only if every
volume is right.
"""

import asyncio
import statistics
import tempfile
from pathlib import Path

import numpy as np
import orjson
import psutil
from redis import Redis

from mfdstream import embedded
from mfdstream.kafka import Record
from rig.apache_kafka import apache_kafka
from rig.deployment import deployment
from rig.traffic import START

READS, VEHICLES, CAMERAS, MINUTES = 2_000_000, 500_000, 3905, 60
WINDOWS = (10, 60)
RUNS = 3
READS_PER_RECORD = (1, 500)


class Traffic:
    def __init__(self):
        random = np.random.default_rng(0)
        self.seconds = np.sort(random.integers(0, MINUTES * 60, READS))
        self.vehicles = random.integers(0, VEHICLES, READS)
        self.cameras = random.integers(0, CAMERAS, READS)

    def values(self, rows, reads_per_record):
        times = np.datetime_as_string(
            (START + self.seconds[rows]).astype("datetime64[s]"), timezone="UTC"
        )
        columns = (self.vehicles[rows].tolist(), self.cameras[rows].tolist(), times.tolist())
        reads = [
            {"plate": f"SIM{vehicle:07d}", "camera": f"cam-{camera}", "time": time}
            for vehicle, camera, time in zip(*columns, strict=True)
        ]
        if reads_per_record == 1:
            return map(orjson.dumps, reads)
        starts = range(0, len(reads), reads_per_record)
        return (orjson.dumps(reads[at : at + reads_per_record]) for at in starts)

    def volumes(self):
        return [
            len(np.unique(self.vehicles[slice(*self.seconds.searchsorted([end - 60 * n, end]))]))
            for end in range(60, MINUTES * 60 + 1, 60)
            for n in WINDOWS
        ]


def cpu_seconds(process):
    return sum(process.cpu_times()[:2])


async def one_run(broker, traffic, reads_per_record):
    """Return the CPU-seconds of the worker, start-up included, and of Redis, then their bytes."""
    with embedded.redis() as url, tempfile.TemporaryDirectory() as folder:
        with Redis.from_url(url) as client:
            redis = psutil.Process(client.info()["process_id"])
        async with deployment(broker, url, Path(folder)) as site:
            await site.kafka.create_missing([site.topics.reads])
            for first in range(0, READS, 100_000):
                values = traffic.values(slice(first, first + 100_000), reads_per_record)
                await site.kafka.produce(
                    Record(site.topics.reads, value, partition=number % site.settings.partitions)
                    for number, value in enumerate(values)
                )
            await site.finish(int(traffic.seconds[-1]))
            worker = psutil.Process(site.start_worker(*(f"--window={n}" for n in WINDOWS)).pid)
            messages = await site.take(MINUTES * len(WINDOWS))
            spent = cpu_seconds(worker), cpu_seconds(redis)
            held = worker.memory_info().rss, redis.memory_info().rss
    if [message["volume"] for message in messages] != traffic.volumes():
        raise SystemExit("the volumes are wrong")
    return spent, held


def summary(seconds):
    rates = sorted(round(READS / spent, -3) for spent in seconds)
    return f"{statistics.median(rates):,.0f} ({rates[0]:,.0f} to {rates[-1]:,.0f})"


async def main():
    traffic = Traffic()
    print(f"Reads per CPU-second: the median and the range of {RUNS} runs of {READS:,} reads")
    with apache_kafka() as broker:
        for size in READS_PER_RECORD:
            outcomes = [await one_run(broker.address, traffic, size) for _ in range(RUNS)]
            runs, held = zip(*outcomes, strict=True)
            alone, both = summary(worker for worker, _ in runs), summary(map(sum, runs))
            print(f"{size:>3} a record: worker {alone}, with Redis {both}")
            worker_mb, redis_mb = np.max(held, axis=0) // 10**6
            print(f"    at the end: worker {worker_mb} MB, Redis {redis_mb} MB", flush=True)


if __name__ == "__main__":
    asyncio.run(main())
