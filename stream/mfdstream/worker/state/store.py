"""The state that all workers share, and what any of them may ask of it.

The agents write it through batch_store.py, and the closer through step_store.py. docs/design.md
lists its keys.
"""

from collections.abc import Mapping
from typing import Any

import orjson
from redis.asyncio import Redis

from mfdstream.errors import InputError
from mfdstream.services.kafka import Partition
from mfdstream.worker.state.guarded_write import Writes
from mfdstream.worker.state.keyspace import HASH_FIELD, Keyspace
from mfdstream.worker.state.notices import FIELDS, Notices
from mfdstream.worker.state.packing import ReadCodec
from mfdstream.worker.state.pseudonyms import AesPseudonyms, Blake2Pseudonyms, Pseudonyms
from mfdstream.worker.state.values import (
    INPUT_LOST_UNTIL,
    POSITION_PREFIX,
    REAL_FROM,
    Position,
    Snapshot,
)
from mfdvd.output.roads import Roads

_AS_WRITTEN = "as_written_until"


class Store(Keyspace):
    def __init__(self, redis: Redis, name: str, plate_key: bytes) -> None:
        first = Blake2Pseudonyms(plate_key)
        super().__init__(redis, name, first.fingerprint)
        # Members are only joined, so making a Python set of them would be wasted.
        redis.response_callbacks.pop("SMEMBERS", None)
        self._hashes: dict[str, Pseudonyms] = {
            own.name: own for own in (AesPseudonyms(plate_key), first)
        }
        self._use(AesPseudonyms.name)
        # Reads from before this time may be stored under their plates as written.
        self.as_written_until_ms = 0
        self._state_fields = ["id"]

    def _use(self, hash_name: str) -> None:
        if hash_name not in self._hashes:
            raise InputError(
                f"the state in Redis has the plate hash {hash_name}, which this release lacks; "
                "upgrade mfdstream, or start afresh under another --name"
            )
        self.pseudonyms = self._hashes[hash_name]
        self.codec = ReadCodec(self.pseudonyms)

    async def open(self, basis: Mapping[str, object]) -> None:
        await super().open({**basis, HASH_FIELD: AesPseudonyms.name})
        self._use(self.hash_name)
        while (stored := (await self.fields(_AS_WRITTEN))[0]) is None:
            positions = (await self.snapshot()).positions.values()
            until_ms = max((position.clock.front_ms + 1 for position in positions), default=0)
            await self.write(Writes([("HSETNX", self.key("state"), _AS_WRITTEN, until_ms)]))
        self.as_written_until_ms = int(stored)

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
