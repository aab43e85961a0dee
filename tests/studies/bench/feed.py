"""A city's records on topics of their own. A camera keeps to one partition."""

import asyncio
import uuid
from contextlib import asynccontextmanager

import numpy as np
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient

from mfdstream.config.settings import Settings
from mfdstream.services.kafka import Kafka, Record

_ROWS_AT_ONCE = 200_000


class Feed:
    def __init__(self, city, settings, kafka, producer, reads_per_record):
        self.city, self.settings, self.kafka = city, settings, kafka
        self.topics = settings.topics
        self._producer, self._reads_per_record = producer, reads_per_record
        self._congestion = list(city.congestion())
        self.sent = 0

    async def send_all(self):
        await self.send_until(np.inf)
        partitions = range(self.settings.partitions)
        await self.kafka.produce(
            Record(self.topics.reads, self.city.final(), partition=n) for n in partitions
        )

    async def send_until(self, time_ms):
        """Send what has arrived by then, and has not been sent."""
        due = [value for minute, value in self._congestion if minute * 60_000 < time_ms]
        del self._congestion[: len(due)]
        await self.kafka.produce(Record(self.topics.congestion, value) for value in due)
        last, partitions = self.city.arrivals_ms.searchsorted(time_ms), self.settings.partitions
        while self.sent < last:
            rows = np.arange(self.sent, min(self.sent + _ROWS_AT_ONCE, last))
            places = self.city.cameras[rows] % partitions
            await asyncio.gather(*(self._send(n, rows[places == n]) for n in range(partitions)))
            self.sent += len(rows)

    async def _send(self, partition, rows):
        values, size = self.city.values(rows), self._reads_per_record
        if size > 1:
            starts = range(0, len(values), size)
            values = [b"[%b]" % b",".join(values[at : at + size]) for at in starts]
        # By the batch, since aiokafka's `send` would take longer than the benchmark itself.
        batches = [self._producer.create_batch()]
        for value in values:
            while not batches[-1].append(key=None, value=value, timestamp=None):
                batches.append(self._producer.create_batch())
        for batch in batches if values else ():
            await (await self._producer.send_batch(batch, self.topics.reads, partition=partition))


@asynccontextmanager
async def new_feed(broker, city, *, reads_per_record=1, partitions=4):
    """Its topics hold the model, and are deleted at the end."""
    topics = {job: f"{job}-{uuid.uuid4().hex}" for job in ("reads", "congestion", "models")}
    settings = Settings(broker=broker, topics=topics, partitions=partitions)
    async with (
        Kafka(settings) as kafka,
        AIOKafkaProducer(bootstrap_servers=broker, max_batch_size=64 << 10) as producer,
    ):
        await kafka.create_missing(topics.values())
        models = city.models().items()
        await kafka.produce(Record(topics["models"], text, name.encode()) for name, text in models)
        yield Feed(city, settings, kafka, producer, reads_per_record)
    admin = AIOKafkaAdminClient(bootstrap_servers=broker)
    await admin.start()
    try:
        await admin.delete_topics(list(topics.values()))
    finally:
        await admin.close()
