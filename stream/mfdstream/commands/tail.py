"""Print the output topic."""

import sys

from mfdstream.kafka import Kafka
from mfdstream.settings import Settings


async def tail(settings: Settings, *, from_start: bool) -> None:
    async with Kafka(settings) as kafka:
        await kafka.create_missing([settings.topics.ratios])
        async with kafka.follow(settings.topics.ratios, from_start=from_start) as fetches:
            async for values in fetches:
                sys.stdout.buffer.writelines(value + b"\n" for value in values if value)
                sys.stdout.buffer.flush()
