"""Notice an input topic that was deleted and made again, whose offsets then mean other records.

Kafka gives each topic an id, and the state keeps those of the topics that its offsets belong to.
"""

import logging

import orjson

from mfdstream.config.settings import Settings
from mfdstream.errors import OutageError, RestartError
from mfdstream.runtime.clock import Clock
from mfdstream.services.kafka import Kafka, Partition, partitions_of
from mfdstream.worker.state.guarded_write import Writes
from mfdstream.worker.state.store import Store
from mfdstream.worker.state.values import INPUT_LOST_UNTIL, Position, as_json, position_field

log = logging.getLogger(__name__)

_FIELD = "topic_ids"
_FRESH_MS = 250
_IDS_KEPT = 5


class InputTopics:
    """Its methods raise `RestartError` once a topic is another than at `open`."""

    def __init__(self, settings: Settings, store: Store, kafka: Kafka, clock: Clock) -> None:
        self._topics, self._store, self._kafka, self._clock = settings.topics, store, kafka, clock
        self._ids: dict[str, str | None] = {}
        self._looked_ms = 0

    async def open(self) -> None:
        """Have each topic that is new to the state read from its start."""
        while not await self._take_up():
            pass

    async def partitions(self) -> list[Partition]:
        asked_ms = self._clock()
        described = await self._kafka.existing(*self._topics.inputs)
        for topic in described:
            if topic.id != self._ids.setdefault(topic.name, topic.id):
                raise RestartError(f"{topic.name} was deleted and made again")
        self._looked_ms = asked_ms
        return partitions_of(described)

    async def require_same(self, *, at_once: bool) -> None:
        if at_once or abs(self._clock() - self._looked_ms) >= _FRESH_MS:
            await self.partitions()

    async def _take_up(self) -> bool:
        (stored,) = await self._store.fields(_FIELD)
        # Each topic's ids so far, the present one last.
        known: dict[str, list[str]] = orjson.loads(stored or b"{}")
        described = await self._kafka.existing(*self._topics.inputs)
        self._ids = {topic.name: topic.id for topic in described}
        writes, renewed = Writes(expect={_FIELD: (stored or b"").decode()}), []
        for name, own in self._ids.items():
            if own in (before := known.get(name, []))[:-1]:
                raise OutageError(f"a broker has yet to learn that {name} was made again")
            if own and own not in before:
                known[name] = [*before, own][-_IDS_KEPT:]
                renewed += [name] * bool(before)
        state = self._store.key("state")
        snapshot = await self._store.snapshot()
        if self._topics.reads in renewed:
            # In the moment before it was noticed, reads of the new topic may have been stored.
            until_ms = max((own.front_ms for own in snapshot.positions.values()), default=0)
            writes.commands.append(("HSET", state, INPUT_LOST_UNTIL, until_ms))
        for partition, position in snapshot.positions.items():
            if partition.topic in renewed:
                field = position_field(partition)
                writes.commands.append(("HDEL", state, field))
                # The old topic may have held records that no worker had read.
                was_fed = position.offset and partition.topic != self._topics.models
                if was_fed and partition in partitions_of(described):
                    afresh = Position(lost_until_ms=self._clock(), lost_pending=True)
                    writes.commands.append(("HSET", state, field, afresh.dump()))
        writes.commands.append(("HSET", state, _FIELD, as_json(known)))
        if not await self._store.write(writes):
            return False
        for name in renewed:
            more = "; publish the models again" * (name == self._topics.models)
            log.warning("%s was deleted and made again, and is read from its start%s", name, more)
        return True
