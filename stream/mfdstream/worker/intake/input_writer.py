"""Put items that came by HTTP on the input topics."""

import asyncio
from collections.abc import Iterator
from contextlib import AsyncExitStack
from itertools import count

import orjson

from mfdstream.config.kinds import CONGESTION, READS, Kind
from mfdstream.config.settings import Settings
from mfdstream.errors import OutageError, ServiceError
from mfdstream.inputs.fields.columns import Item
from mfdstream.runtime.clock import Clock, Throttle
from mfdstream.services.kafka import Kafka, Record

_ITEMS_PER_RECORD = 250
_KAFKA_SECONDS = 10
_RECOUNT_MS = 5000


class InputWriter:
    """Connects on first use, so that a worker serves its port while Kafka is down."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._settings, self._recount = settings, Throttle(clock, _RECOUNT_MS)
        self._topics = {READS: settings.topics.reads, CONGESTION: settings.topics.congestion}
        self._stack, self._connecting = AsyncExitStack(), asyncio.Lock()
        self._kafka: Kafka | None = None
        self._partitions: dict[Kind, int] = {}
        self._turns = {kind: count() for kind in self._topics}

    async def put(self, kind: Kind, items: list[Item]) -> None:
        """Raises `ServiceError`."""
        try:
            async with asyncio.timeout(_KAFKA_SECONDS):
                if items:
                    kafka, partitions = await self._connected(kind)
                    await kafka.produce(self._records(kind, items, partitions))
        except (ServiceError, TimeoutError) as error:
            self._partitions = {}
            raise OutageError(str(error) or "Kafka did not answer in time") from None

    async def close(self) -> None:
        await self._stack.aclose()

    def _records(self, kind: Kind, items: list[Item], partitions: int) -> Iterator[Record]:
        for first in range(0, len(items), _ITEMS_PER_RECORD):
            # In turn, so that every partition's clock keeps pace.
            partition = next(self._turns[kind]) % partitions
            value = orjson.dumps(items[first : first + _ITEMS_PER_RECORD])
            yield Record(self._topics[kind], value, partition=partition)

    async def _connected(self, kind: Kind) -> tuple[Kafka, int]:
        """Return the number of the topic's partitions too, which may grow."""
        async with self._connecting:
            if self._kafka is None:
                self._kafka = await self._stack.enter_async_context(Kafka(self._settings))
            if not (partitions := self._partitions.get(kind)):
                await self._kafka.create_missing([self._topics[kind]])
            if self._recount.due(kind.name) or not partitions:
                partitions = len(await self._kafka.partitions(self._topics[kind]))
                self._partitions[kind] = partitions
            return self._kafka, partitions
