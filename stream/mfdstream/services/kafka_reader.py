"""A consumer of some partitions, whose user keeps the offsets."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer

_TIMEOUT_SECONDS = 15


class Partition(NamedTuple):
    topic: str
    partition: int


class Reader:
    """`explained` turns aiokafka's failures into `ServiceError`."""

    def __init__(
        self, consumer: AIOKafkaConsumer, explained: Callable[[], AbstractContextManager[None]]
    ) -> None:
        self._consumer, self._explained = consumer, explained

    async def fetch(self) -> dict[Partition, list[Any]]:
        with self._explained():
            fetched = await self._consumer.getmany(timeout_ms=1000)
        return {Partition(*place): records for place, records in fetched.items()}

    async def offsets(self) -> dict[Partition, int]:
        """Where each partition goes on, after all that `fetch` has returned."""
        with self._explained():
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                places = self._consumer.assignment()
                return {Partition(*place): await self._consumer.position(place) for place in places}

    async def ends(self) -> dict[Partition, int]:
        with self._explained():
            ends = await self._consumer.end_offsets(list(self._consumer.assignment()))
        return {Partition(*place): offset for place, offset in ends.items()}
