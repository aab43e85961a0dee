"""The agents and the closer on a real Redis, stepped by hand.

The log is a list here, because a broker does not let a test choose where batches begin and end.
tests/integration runs the same code against brokers.
"""

import asyncio
import uuid
from collections import defaultdict
from contextlib import asynccontextmanager
from types import SimpleNamespace

import orjson
from redis.asyncio import Redis

from mfdstream.config.settings import Settings
from mfdstream.services.adapter.faust_app import Batch
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.adapter.requests import Topic
from mfdstream.services.kafka import Partition
from mfdstream.worker.closing.closer import Closer
from mfdstream.worker.health.monitor import Monitor
from mfdstream.worker.health.status import WorkerStatus
from mfdstream.worker.intake.agents import Agents
from mfdstream.worker.next_close import NextClose
from mfdstream.worker.state.step_store import StepStore
from mfdstream.worker.state.store import Store
from mfdvd.output.advice import Signposts
from rig.traffic import final, ms


class Log:
    def __init__(self, settings):
        topics = settings.topics
        self.records = {Partition(topics.reads, n): [] for n in range(settings.partitions)}
        self.records |= {Partition(topics.congestion, 0): [], Partition(topics.models, 0): []}
        self.ratios = topics.ratios
        self.deleted_before = defaultdict(int)
        self.produced = defaultdict(list)
        self.committed = {}
        self.fetch_from = defaultdict(int)

    async def create_missing(self, topics):
        pass

    async def partitions(self, *topics):
        outputs = [Partition(self.ratios, 0)]
        return [partition for partition in [*self.records, *outputs] if partition.topic in topics]

    async def existing(self, *topics):
        numbers = {t: [p.partition for p in self.records if p.topic == t] for t in topics}
        return [Topic(t, 0, "first", dict.fromkeys(own, 0), [], None) for t, own in numbers.items()]

    async def ends(self, partitions):
        return {p: len(self.records.get(p, self.produced.get(p.topic, ()))) for p in partitions}

    async def beginning(self, partition):
        return self.deleted_before[partition]

    async def offset_at(self, partition, time_ms):
        kept = self.records[partition][self.deleted_before[partition] :]
        return next(
            (r.offset for r in kept if r.timestamp >= time_ms), self.deleted_before[partition]
        )

    async def some_records(self, partition, offsets, enough_bytes):
        return self.records[partition][offsets.start : offsets.stop][:2], offsets.start + 2

    async def produce(self, records):
        for record in records:
            self.produced[record.topic].append(orjson.loads(record.value))

    async def latest(self, topic, count):
        return list(map(orjson.dumps, self.produced[topic][-count:]))

    async def earliest(self, topic, count):
        return list(map(orjson.dumps, self.produced[topic][:count]))

    def forget_all(self):
        self.produced.clear()
        for records in self.records.values():
            records[:] = [None] * len(records)

    def owns(self, partition):
        return True

    def commit(self, partition, offset):
        self.committed[partition] = offset

    def note_cameras(self, count):
        """Each test chooses its own batches."""

    async def rewind(self, partition, offset):
        self.fetch_from[partition] = offset


class SteppedWorker:
    def __init__(self, settings, redis):
        self.settings, self.redis = settings, redis
        self.now_ms = ms(30 * 86_400)
        self.log = Log(settings)
        self.store = Store(redis, settings.name, b"a secret")
        self.steps = StepStore(self.store)
        self.worker_status = WorkerStatus(lambda: self.now_ms)
        self.signposts = Signposts()
        self.restart()

    def restart(self):
        """Forget all that a worker holds in memory."""
        next_close = NextClose(self.settings.step_ms, self.settings.grace_ms, lambda: self.now_ms)
        self.agents = Agents(
            self.settings, self.store, self.log, self.log, lambda: self.now_ms, next_close
        )
        self.closer = Closer(
            self.settings,
            self.store,
            self.log,
            {},
            lambda: self.now_ms,
            asyncio.Lock(),
            self.agents.inputs.partitions,
            self.signposts,
        )
        self.monitor = Monitor(
            self.settings,
            self.store,
            self.log,
            self.log,
            self.agents,
            self.worker_status,
            lambda: self.now_ms,
        )

    def put(self, *values, topic="plate-reads", partition=0, key=None, stamp=None):
        records = self.log.records[Partition(topic, partition)]
        for value in values:
            text = value if isinstance(value, bytes | None) else orjson.dumps(value)
            stamp = stamp or self.now_ms
            records.append(
                SimpleNamespace(offset=len(records), key=key, value=text, timestamp=stamp)
            )

    def finish(self, last_second):
        for partition in range(self.settings.partitions):
            self.put(final(last_second), partition=partition)

    def unfetched(self):
        return [
            p for p, records in self.log.records.items() if self.log.fetch_from[p] < len(records)
        ]

    async def fetch(self, partition, count=None):
        records = self.log.records[partition]
        start = max(self.log.fetch_from[partition], self.log.deleted_before[partition])
        some = records[start:][:count]
        end = self.log.fetch_from[partition] = start + len(some)
        await self.agents.handle(Batch(partition, start, end, len(records), Records.of(some)))

    async def settle(self):
        """Take in all that is on the log, and close what can be closed."""
        while waiting := self.unfetched():
            await self.fetch(waiting[0])
        while await self.closer.turn():
            pass

    async def wait(self, seconds):
        for _ in range(seconds):
            await self.closer.turn()
            self.now_ms += 1000
        await self.closer.turn()

    async def lose_state(self):
        await self.redis.delete(f"{self.settings.name}:state")
        await self.store.open({})
        self.log.fetch_from.clear()
        self.restart()

    async def replica(self):
        keys = await self.redis.keys(f"{self.settings.name}:*")
        return {key: await self.redis.dump(key) for key in keys}

    async def fail_over_to(self, replica):
        await self.redis.delete(*await self.replica())
        for key, value in replica.items():
            await self.redis.restore(key, 0, value)

    @property
    def messages(self):
        return self.log.produced["mfd-ratios"]

    @property
    def alerts(self):
        return self.log.produced["mfd-alerts"]

    @property
    def rejects(self):
        return self.log.produced["mfd-rejects"]

    def column(self, field):
        return [message[field] for message in self.messages]


@asynccontextmanager
async def stepped_worker(redis_url, **given):
    defaults = {"name": uuid.uuid4().hex, "window": [1], "partitions": 1}
    async with Redis.from_url(redis_url) as redis:
        worker = SteppedWorker(Settings(**defaults | given), redis)
        await worker.store.open({})
        yield worker
