"""The state that all workers share, and what any of them may ask of it.

The agents write it through batch_store.py, the closer through step_store.py, and both through
reads.py. docs/design.md lists its keys.
"""

from typing import Any

import orjson
from redis.asyncio import Redis

from mfdstream.services.kafka import Partition
from mfdstream.worker.state.keyspace import Keyspace
from mfdstream.worker.state.notices import FIELDS, Notices
from mfdstream.worker.state.pseudonyms import AesPseudonyms, Blake2Pseudonyms
from mfdstream.worker.state.reads import ReadStore
from mfdstream.worker.state.values import (
    INPUT_LOST_UNTIL,
    POSITION_PREFIX,
    REAL_FROM,
    Position,
    Snapshot,
)
from mfdvd.output.roads import Roads


class Store(Keyspace):
    def __init__(self, redis: Redis, name: str, plate_key: bytes) -> None:
        super().__init__(redis, name, Blake2Pseudonyms(plate_key).fingerprint)
        self.pseudonyms, self.reads = AesPseudonyms(plate_key), ReadStore(self)
        self._state_fields = ["id"]

    async def snapshot(self) -> Snapshot:
        state = await self._without_cursor()
        self.require_id(state.get("id"))
        positions = {}
        for name, value in state.items():
            if name.startswith(POSITION_PREFIX):
                topic, number = name.removeprefix(POSITION_PREFIX).split(":")
                positions[Partition(topic, int(number))] = Position.parse(value)
        return Snapshot(
            positions,
            int(state.get("sealed", 0)),
            tuple(orjson.loads(state.get("overdue", b"[0, 0]"))),
            int(state.get(INPUT_LOST_UNTIL, 0)),
            int(state.get(REAL_FROM, 0)),
        )

    async def _without_cursor(self) -> dict[str, bytes]:
        """Return the state's other fields, all of one moment. The cursor may be megabytes."""
        while True:
            async with self.redis.pipeline() as pipeline:
                asked, key = self._state_fields, self.key("state")
                pipeline.hkeys(key)
                pipeline.hmget(key, asked)
                names, values = await pipeline.execute()
            self._state_fields = sorted({"id", *map(bytes.decode, names)} - {"cursor"})
            if self._state_fields == asked:
                return {name: value for name, value in zip(asked, values, strict=True) if value}

    async def notices(self) -> Notices:
        stored: Any = await self.redis.hmget(self.key("notices"), FIELDS)
        return Notices.parse(stored)

    async def roads(self) -> list[Roads]:
        """They are large, so ask only once the notices' `roads_end` has changed."""
        stored: Any = await self.redis.hget(self.key("notices"), "roads")
        return list(orjson.loads(stored or b"[]"))

    async def counts(self) -> dict[str, int]:
        return {name: int(count) for name, count in sorted((await self.hash("counts")).items())}
