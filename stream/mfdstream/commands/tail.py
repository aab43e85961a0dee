"""Print an output topic."""

import sys

from mfdstream.config.settings import Settings
from mfdstream.services.kafka import Kafka


async def tail(settings: Settings, topic: str, *, from_start: bool) -> None:
    async with Kafka(settings) as kafka:
        await kafka.create_missing([topic])
        async with kafka.follow(topic, from_start=from_start) as fetches:
            async for values in fetches:
                sys.stdout.buffer.writelines(value + b"\n" for value in values if value)
                sys.stdout.buffer.flush()
