"""The state that all workers share, and what any of them may ask of it.

The agents write it through batch_store.py, and the closer through step_store.py. docs/design.md
lists its keys.
"""

from collections.abc import Mapping
from typing import Any

import orjson
from redis.asyncio import Redis

from mfdstream.services.kafka import Partition
from mfdstream.worker.state.keyspace import HASH_FIELD, Keyspace, Writes
from mfdstream.worker.state.notices import FIELDS, Notices
from mfdstream.worker.state.packing import ReadCodec
from mfdstream.worker.state.pseudonyms import Pseudonyms
from mfdstream.worker.state.values import POSITION_PREFIX, RENEWED_UNTIL, Position, Snapshot
from mfdvd.output.roads import Roads

_AS_WRITTEN = "as_written_until"


class Store(Keyspace):
    def __init__(self, redis: Redis, name: str, pseudonyms: Pseudonyms) -> None:
        super().__init__(redis, name, pseudonyms.fingerprint)
        # Members are only joined, so making a Python set of them would be wasted.
        redis.response_callbacks.pop("SMEMBERS", None)
        self.pseudonyms = pseudonyms
        self.codec = ReadCodec(pseudonyms)
        # Reads from before this time may be stored under their plates as written.
        self.as_written_until_ms = 0

    async def open(self, basis: Mapping[str, object]) -> None:
        await super().open({**basis, HASH_FIELD: self.pseudonyms.name})
        while (stored := (await self.fields(_AS_WRITTEN))[0]) is None:
            positions = (await self.snapshot()).positions.values()
            until_ms = max((position.clock.front_ms + 1 for position in positions), default=0)
            await self.write(Writes([("HSETNX", self.key("state"), _AS_WRITTEN, until_ms)]))
        self.as_written_until_ms = int(stored)

    async def snapshot(self) -> Snapshot:
        state = await self.hash("state")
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
            int(state.get(RENEWED_UNTIL, 0)),
        )

    async def notices(self) -> Notices:
        stored: Any = await self.redis.hmget(self.key("notices"), FIELDS)
        return Notices.parse(stored)

    async def roads(self) -> list[Roads]:
        """They are large, so ask only once the notices' `roads_end` has changed."""
        stored: Any = await self.redis.hget(self.key("notices"), "roads")
        return list(orjson.loads(stored or b"[]"))

    async def counts(self) -> dict[str, int]:
        return {name: int(count) for name, count in sorted((await self.hash("counts")).items())}
