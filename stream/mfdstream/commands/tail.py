"""Print an output topic."""

import sys
from collections.abc import Mapping, Sequence

import orjson

from mfdstream.config.settings import Settings
from mfdstream.services.kafka import Kafka

Choices = Mapping[str, Sequence[object]]


async def tail(settings: Settings, topic: str, only: Choices, *, from_start: bool) -> None:
    """`only` has, by field, the values of the messages to print."""
    async with Kafka(settings) as kafka:
        await kafka.create_missing([topic])
        async with kafka.follow(topic, from_start=from_start) as fetches:
            async for values in fetches:
                chosen = (value for value in values if value and _is_chosen(value, only))
                sys.stdout.buffer.writelines(value + b"\n" for value in chosen)
                sys.stdout.buffer.flush()


def _is_chosen(value: bytes, only: Choices) -> bool:
    try:
        return all(orjson.loads(value)[field] in own for field, own in only.items())
    except (ValueError, KeyError, TypeError):
        return False
