"""Worker processes on real servers, under names that no other test uses."""

import asyncio
import uuid
from contextlib import AsyncExitStack, asynccontextmanager

import orjson
import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from mfdstream.config.settings import Topics, load_settings
from mfdstream.services.kafka import Kafka, Record
from rig.command import mfdstream, running
from rig.traffic import final

TIMEOUT_SECONDS = 90
PLATE_KEY = {"MFDSTREAM_PLATE_KEY": "a secret for these tests"}
# For what they do differently: groups, offsets and topics' settings.
on_both_brokers = pytest.mark.parametrize("broker", ["embedded", "apache"], indirect=True)


class Deployment:
    def __init__(self, config, settings, kafka, stack):
        self.config, self.settings, self.kafka = config, settings, kafka
        self.topics = settings.topics
        self._log = config.with_name("workers.log")
        self._stack = stack

    def configure(self, toml):
        self.config.write_text(self.config.read_text() + toml)

    def command(self, *arguments, env=(), **options):
        return mfdstream(*arguments, "--config", self.config, env=PLATE_KEY | dict(env), **options)

    def start(self, *arguments, env=(), **options):
        return self._stack.enter_context(
            running(*arguments, "--config", self.config, env=PLATE_KEY | dict(env), **options)
        )

    def start_worker(self, *flags, **options):
        with self._log.open("a") as log:
            return self.start("run", *(flags or ("--window", 1)), stdout=log, stderr=log, **options)

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    async def logged(self, words):
        async with asyncio.timeout(TIMEOUT_SECONDS):
            while words not in self.log:  # noqa: ASYNC110
                await asyncio.sleep(0.05)

    async def put(self, *values, topic=None, partition=0, key=None):
        topic = topic or self.topics.reads
        await self.kafka.create_missing([topic])
        await self.kafka.produce(
            Record(
                topic, value if isinstance(value, bytes) else orjson.dumps(value), key, partition
            )
            for value in values
        )

    async def put_everywhere(self, value):
        for partition in range(self.settings.partitions):
            await self.put(value, partition=partition)

    async def finish(self, last_second):
        await self.put_everywhere(final(last_second))

    async def take(self, count, topic=None):
        """Wait for the topic's first `count` distinct values. A crash may repeat a message."""
        topic, taken = topic or self.topics.ratios, {}
        await self.kafka.create_missing([topic])
        try:
            async with (
                asyncio.timeout(TIMEOUT_SECONDS),
                self.kafka.follow(topic, from_start=True) as fetches,
            ):
                async for values in fetches:
                    taken |= dict.fromkeys(values)
                    if len(taken) >= count:
                        return [orjson.loads(value) for value in taken]
        except TimeoutError:
            raise AssertionError(f"{len(taken)} of {count} on {topic}:\n{self.log}") from None

    async def committed(self):
        """The group's offsets on the topic of reads, by partition."""
        partitions = await self.kafka.partitions(self.topics.reads)
        async with AIOKafkaConsumer(
            bootstrap_servers=self.settings.broker, group_id=self.settings.name
        ) as consumer:
            return [await consumer.committed(TopicPartition(*p)) or 0 for p in partitions]


@asynccontextmanager
async def deployment(broker, redis_url, folder, more=""):
    name = uuid.uuid4().hex
    lines = [f"name = '{name}'", f"broker = '{broker}'", f"redis = '{redis_url}'"]
    lines += [f"topics.{job} = '{name}-{topic}'" for job, topic in Topics().model_dump().items()]
    (config := folder / "site.toml").write_text("\n".join([*lines, more]))
    settings = load_settings(config, {}, {})
    async with AsyncExitStack() as stack:
        kafka = await stack.enter_async_context(Kafka(settings))
        yield Deployment(config, settings, kafka, stack)
