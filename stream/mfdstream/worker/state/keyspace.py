"""One site's keys in Redis: whose they are, and whether they are whole."""

import hashlib
import uuid
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import orjson
from redis.asyncio import Redis

from mfdstream.config.settings import DEFAULT_REGION, RegionSettings, Settings
from mfdstream.errors import InputError, OutageError, RestartError
from mfdstream.worker.state import guarded_write
from mfdstream.worker.state.guarded_write import Writes

FORMAT = 4
# With no worker, `state` goes after a day. The other keys outlast it, so no state is partial.
STATE_SECONDS = 24 * 3600
_OTHER_SECONDS = STATE_SECONDS + 3600
_ANY_ID = "[0-9a-f]" * 12 + ":*"
_SHOWN_DIFFERENCES = (
    "step",
    "list of windows",
    "time zone",
    "status table",
    "set of input topics",
)


def new_id() -> str:
    return uuid.uuid4().hex[:12]


class Keyspace:
    """Methods that talk to Redis raise `RedisError`, or `RestartError` if the state is gone.

    Every key but `state` has the state's id in its name, so a new state never meets an old one's.
    """

    def __init__(self, redis: Redis, name: str, key_fingerprint: str) -> None:
        self.redis = redis
        self._name = name
        self._key_fingerprint = key_fingerprint
        self.id = ""

    async def open(self, basis: Mapping[str, object]) -> None:
        """Take up the state or begin one. Raises `InputError` if it was built on another basis.

        One of an earlier format must then go through worker/migration.py.
        """
        ours = {"plate key": self._key_fingerprint, **basis}
        state = self.key("state")
        server, evicted = await self.require_no_eviction()
        if not await self.redis.exists(state):
            # Before any write, since these may be what fills Redis.
            if (stale := await self.keys(_ANY_ID)) and not await self.redis.exists(state):
                await self.redis.unlink(*stale)
            async with self.redis.pipeline() as pipeline:
                pipeline.hsetnx(state, "id", new_id())
                pipeline.hsetnx(state, "basis", orjson.dumps({"format": FORMAT} | ours))
                pipeline.hsetnx(state, "evicted", f"{server} {evicted}")
                pipeline.expire(state, STATE_SECONDS)
                await pipeline.execute()
        state_id, stored = await self.redis.hmget(state, ["id", "basis"])
        if not state_id or not stored:
            raise OutageError("the state in Redis went as it was made")
        self._require_same(ours, orjson.loads(stored))
        self.id = state_id.decode() if isinstance(state_id, bytes) else state_id
        await self.renew()

    async def stored_id(self) -> str | None:
        stored: Any = await self.redis.hget(self.key("state"), "id")
        return stored.decode() if stored else None

    async def fits(self, basis: Mapping[str, object]) -> bool:
        """Whether there is a state, which is left as it is. Raises `InputError` as `open` would."""
        if stored := await self.redis.hget(self.key("state"), "basis"):
            self._require_same({"plate key": self._key_fingerprint, **basis}, orjson.loads(stored))
        return bool(stored)

    async def require_no_eviction(self) -> tuple[str, int]:
        """Return the server's run and how many keys it has evicted. Raises `OutageError`."""
        info: Any = await self.redis.info()
        if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
            raise OutageError(
                f"Redis may evict keys, which would lose reads: its maxmemory-policy is {policy}, "
                "and must be noeviction"
            )
        return str(info.get("run_id")), info.get("evicted_keys", 0)

    async def require_sound(self) -> None:
        """Call it between reading the state and acting on it."""
        server, evicted = await self.require_no_eviction()
        (stored,) = await self.fields("evicted")
        known_server, known = stored.decode().split()
        if evicted > (int(known) if server == known_server else 0):
            await self.give_up("Redis has evicted keys")
        if (server, evicted) != (known_server, int(known)):
            await self.write(
                Writes([("HSET", self.key("state"), "evicted", f"{server} {evicted}")])
            )

    async def give_up(self, reason: str) -> None:
        """Drop a state that is no longer whole. Raises `RestartError`."""
        await self.write(Writes([("UNLINK", self.key("state"))]))
        raise RestartError(f"{reason}, so the state is rebuilt from Kafka")

    async def renew(self) -> None:
        async with self.redis.pipeline() as pipeline:
            for key in await self.keys(f"{self.id}:*"):
                pipeline.expire(key, _OTHER_SECONDS)
            pipeline.expire(self.key("state"), STATE_SECONDS)
            await pipeline.execute()

    def _require_same(self, ours: Mapping[str, object], theirs: Mapping[str, object]) -> None:
        if theirs["format"] not in range(1, FORMAT + 1):
            raise InputError(
                f"the state in Redis has format {theirs['format']}, and this release reads "
                f"up to {FORMAT}; upgrade mfdstream, or start afresh under another --name"
            )
        differences = [
            name + f" ({theirs.get(name)}, not {value})" * (name in _SHOWN_DIFFERENCES)
            for name, value in ours.items()
            if theirs.get(name) != value
        ]
        if differences:
            raise InputError(
                f"the state {self._name!r} in Redis was built with a different "
                f"{' and '.join(differences)}; change that back, or to change over, stop its "
                "workers and start them under another --name, which rebuilds it from Kafka"
            )

    def key(self, *parts: object) -> str:
        prefix = (self._name,) if parts == ("state",) else (self._name, self.id)
        return ":".join(map(str, (*prefix, *parts)))

    async def keys(self, pattern: str) -> list[bytes]:
        return [key async for key in self.redis.scan_iter(f"{self._name}:{pattern}", count=1000)]

    async def hash(self, name: str) -> dict[str, bytes]:
        fields: Any = await self.redis.hgetall(self.key(name))
        return {field.decode(): value for field, value in fields.items()}

    async def fields(self, *fields: str) -> list[Any]:
        values: list[Any] = await self.redis.hmget(self.key("state"), ["id", *fields])
        self.require_id(values[0])
        return values[1:]

    async def write(self, writes: Writes) -> bool:
        """False means that the state was not as expected, and nothing was written."""
        written = {*(str(command[1]) for command in writes.commands), *writes.lent_keys}
        expiring = [("EXPIRE", key, _OTHER_SECONDS) for key in written - {self.key("state")}]
        writes = replace(writes, commands=[*writes.commands, *expiring])
        outcome = await guarded_write.write(self.redis, self.key("state"), self.id, writes)
        if outcome < 0:
            self.require_id(None)
        return bool(outcome)

    def require_id(self, state_id: bytes | None) -> None:
        if state_id != self.id.encode():
            raise RestartError("Redis has lost the state, so it is rebuilt from Kafka")


def basis_of(settings: Settings, cluster_id: str) -> dict[str, object]:
    """The settings that a state rests on, as stored. A worker that differs in one is refused.

    The keys are the names that a refusal shows.
    """
    layout = settings.layout
    listed = sorted(settings.regions.items()) or [(DEFAULT_REGION, RegionSettings())]
    regions = [
        (name, *(None if ids is None else sorted(ids) for ids in (own.cameras, own.segments)))
        for name, own in listed
    ]
    return {
        "Kafka cluster": cluster_id,
        "step": settings.step,
        "list of windows": list(layout.window_minutes),
        "set of regions": hashlib.sha256(orjson.dumps(regions)).hexdigest(),
        "time zone": settings.timezone or "UTC",
        "status table": settings.status_table,
        "set of input topics": list(settings.topics.inputs),
        "merge_o_and_0": settings.merge_o_and_0 or None,
    }
