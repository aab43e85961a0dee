"""The state in Redis. docs/design.md lists its keys.

Every write is one guarded script, so a batch or a step takes effect whole and only once.
"""

import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import orjson
from redis.asyncio import Redis

from mfdstream.errors import InputError, ServiceError
from mfdstream.kafka import Partition
from mfdstream.worker.pseudonyms import Pseudonyms
from mfdvd.delay import HOLD_MS, HeldSamples
from mfdvd.history import Reads
from mfdvd.labels import Labels
from mfdvd.message import Message, States
from mfdvd.outages import Silences
from mfdvd.timebase import Floats, Ints
from mfdvd.windows import StepReads, Timeline

FORMAT = 1
_SIGHTING = np.dtype([("plate", "<i8"), ("camera", "<i8")])
_AT = "at:"
_CAMERAS_CACHED = 100_000


class Position(NamedTuple):
    """How far a partition has been stored."""

    offset: int = 0
    clock_ms: int = 0
    # Records were deleted unread: before this time, or before a read that is yet to come.
    lost_until_ms: int = 0
    lost_pending: bool = False


@dataclass
class Cursor:
    """How far the output has come."""

    timeline: Timeline = field(default_factory=Timeline)
    states: States = field(default_factory=dict)
    silences: dict[str, Silences] = field(default_factory=dict)


class Bucket(NamedTuple):
    """Reads of step `own_ms` that count once step `due_ms` closes. Late, if the two differ."""

    due_ms: int
    own_ms: int

    def __str__(self) -> str:
        return f"{self.due_ms}:{self.own_ms}"


class Snapshot(NamedTuple):
    positions: dict[Partition, Position]
    sealed_ms: int


@dataclass
class Writes:
    commands: list[Sequence[object]] = field(default_factory=list)
    sets: dict[str, bytes] = field(default_factory=dict)
    expect: dict[str, str] = field(default_factory=dict)
    # The earliest step that must still be open.
    unsealed_ms: int | None = None


class Store:
    """Methods that talk to Redis raise `RedisError`, or `ServiceError` if the state is gone."""

    def __init__(self, redis: Redis, name: str, pseudonyms: Pseudonyms) -> None:
        self._redis = redis
        self._name = name
        self._pseudonyms = pseudonyms
        self._script = redis.register_script((files(__package__) / "guarded_write.lua").read_text())
        self._id = ""
        self._camera_hash = lru_cache(_CAMERAS_CACHED)(lambda name: int(pseudonyms.of([name])[0]))

    async def open(self, basis: Mapping[str, object]) -> None:
        """Take up the state, or refuse it if it was built on another basis."""
        ours = {"format": FORMAT, "plate key": self._pseudonyms.fingerprint, **basis}
        async with self._redis.pipeline() as pipeline:
            pipeline.hsetnx(self._key("state"), "id", uuid.uuid4().hex)
            pipeline.hsetnx(self._key("state"), "basis", orjson.dumps(ours))
            pipeline.hmget(self._key("state"), ["id", "basis"])
            state_id, stored = (await pipeline.execute())[-1]
        theirs = orjson.loads(stored)
        if theirs["format"] != FORMAT:
            raise InputError(
                f"the state in Redis has format {theirs['format']}, and this release reads {FORMAT}"
            )
        if differing := [name for name, value in ours.items() if theirs.get(name) != value]:
            raise InputError(
                f"the state {self._name!r} in Redis was built with a different "
                f"{' and '.join(differing)}; change that back, or stop its workers and start "
                "afresh under another --name"
            )
        self._id = state_id.decode()

    # What the agents write

    async def position(self, partition: Partition) -> tuple[Position, int]:
        """Return the partition's position, and the last step that is sealed."""
        position, sealed = await self._state(_field(partition), "sealed")
        return Position(*orjson.loads(position or "[]")), int(sealed or 0)

    def add_reads(self, writes: Writes, bucket: Bucket, reads: Reads) -> None:
        """Plates end here: only their pseudonyms go on."""
        sightings = np.empty(len(reads), _SIGHTING)
        plates, cameras = reads.plates.used(), reads.cameras.used()
        sightings["plate"] = self._pseudonyms.of(plates.names)[plates.codes]
        sightings["camera"] = self._camera_hashes(cameras.names)[cameras.codes]
        writes.sets[self._key("sightings", bucket)] = sightings.tobytes()
        counts = zip(cameras.names, np.bincount(cameras.codes).tolist(), strict=True)
        # One entry for the batch: a command for each camera would cost as much as the plates.
        writes.commands.append(("RPUSH", self._key("reads", bucket), _json(dict(counts))))
        # Scores lie within the due step, so they order the buckets and also keep the first time.
        first_ms = int(reads.times_ms.min()) + bucket.due_ms - bucket.own_ms
        writes.commands.append(("ZADD", self._key("buckets"), "LT", first_ms, bucket))
        writes.unsealed_ms = min(bucket.due_ms, writes.unsealed_ms or bucket.due_ms)

    def add_samples(
        self, writes: Writes, segments: Labels, times_ms: Ints, index: Floats, slowdown: Floats
    ) -> None:
        columns = (times_ms, index, slowdown, segments)
        for sample in zip(*(column.tolist() for column in columns), strict=True):
            writes.commands.append(("ZADD", self._key("samples"), sample[0], _json(sample)))

    def set_model(self, writes: Writes, region: str, model: bytes | None) -> None:
        change = ("HSET", self._key("models"), region, model.decode()) if model else None
        writes.commands.append(change or ("HDEL", self._key("models"), region))

    def add_counts(self, writes: Writes, counts: Mapping[str, int]) -> None:
        writes.commands += [("HINCRBY", self._key("counts"), *count) for count in counts.items()]

    async def advance(
        self, partition: Partition, old: Position, new: Position, writes: Writes
    ) -> bool:
        """Store a batch. False means that the state moved on meanwhile, and nothing was stored."""
        writes.expect[_field(partition)] = _json(list(old)) if old != Position() else ""
        writes.commands.append(("HSET", self._key("state"), _field(partition), _json(list(new))))
        return await self._write(writes)

    # What the closer reads and writes

    async def snapshot(self) -> Snapshot:
        state = await self._hash("state")
        self._require_state(state.get("id"))
        positions = {}
        for name, value in state.items():
            if name.startswith(_AT):
                topic, number = name.removeprefix(_AT).split(":")
                positions[Partition(topic, int(number))] = Position(*orjson.loads(value))
        return Snapshot(positions, int(state.get("sealed", 0)))

    async def seal(self, end_ms: int) -> None:
        """From now on, no read joins a step that ends at or before this."""
        await self._write(
            Writes([("HSET", self._key("state"), "sealed", end_ms)], unsealed_ms=end_ms)
        )

    async def cursor(self) -> Cursor:
        closed, stored = await self._state("closed", "cursor")
        if not closed:
            return Cursor()
        cursor = orjson.loads(stored)
        silences = {region: Silences(**past) for region, past in cursor["silences"].items()}
        return Cursor(Timeline(**cursor["timeline"]), cursor["states"], silences)

    async def buckets(self, after_ms: int, until_ms: int) -> dict[Bucket, int]:
        """Return the buckets due in `(after_ms, until_ms]`, in order, with their first times."""
        found: Any = await self._redis.zrangebyscore(
            self._key("buckets"), after_ms, f"({until_ms}", withscores=True
        )
        buckets = {Bucket(*map(int, name.split(b":"))): int(score) for name, score in found}
        return {bucket: score - bucket.due_ms + bucket.own_ms for bucket, score in buckets.items()}

    async def reads(self, bucket: Bucket, first_ms: int) -> StepReads | None:
        """None if the bucket has been deleted."""
        async with self._redis.pipeline() as pipeline:
            pipeline.smembers(self._key("sightings", bucket))
            pipeline.lrange(self._key("reads", bucket), 0, -1)
            members, batches = await pipeline.execute()
        if not members or not batches:
            return None
        counts: Counter[str] = Counter()
        for batch in batches:
            counts.update(orjson.loads(batch))
        sightings = np.frombuffer(b"".join(members), _SIGHTING)
        names = list(counts)
        hashes = self._camera_hashes(names)
        order = hashes.argsort()
        cameras = Labels(names, order[hashes.searchsorted(sightings["camera"], sorter=order)])
        reads = np.array(list(counts.values()))
        return StepReads(bucket.own_ms, first_ms, sightings["plate"], cameras, reads)

    async def samples(self, start_ms: int, end_ms: int) -> HeldSamples:
        """Return the samples that may hold in `[start_ms, end_ms)`."""
        found: Any = await self._redis.zrangebyscore(
            self._key("samples"), start_ms - HOLD_MS, f"({end_ms}"
        )
        samples = orjson.loads(b"[" + b",".join(found) + b"]")
        times_ms, index, slowdown, segments = ([s[at] for s in samples] for at in range(4))
        return HeldSamples.of(
            Labels.of(segments), np.array(times_ms, np.int64), np.array(index), np.array(slowdown)
        )

    async def models(self) -> dict[str, bytes]:
        return await self._hash("models")

    async def close_step(
        self, closed_ms: int | None, cursor: Cursor, messages: Sequence[Message], keep_from_ms: int
    ) -> bool:
        """Move the output on from `closed_ms`. False means that another closer already has.

        The messages go to the outbox, so that a repeat after a crash has the same content.
        """
        end_ms = cursor.timeline.closed_ms
        commands: list[Sequence[object]] = [
            ("HSET", self._key("state"), "closed", end_ms, "cursor", _json(cursor)),
            ("ZADD", self._key("outbox"), end_ms, _json(messages)),
            ("ZREMRANGEBYSCORE", self._key("samples"), "-inf", keep_from_ms - HOLD_MS),
            ("ZREMRANGEBYSCORE", self._key("buckets"), "-inf", f"({keep_from_ms}"),
        ]
        for bucket in await self.buckets(0, keep_from_ms):
            commands.append(("UNLINK", self._key("sightings", bucket), self._key("reads", bucket)))
        return await self._write(Writes(commands, expect={"closed": str(closed_ms or "")}))

    async def outbox(self) -> tuple[list[Message], int]:
        """Return the messages that may not have been published, and the last one's step."""
        steps: Any = await self._redis.zrange(self._key("outbox"), 0, -1, withscores=True)
        messages = [message for step, _ in steps for message in orjson.loads(step)]
        return messages, int(steps[-1][1]) if steps else 0

    async def published(self, end_ms: int) -> None:
        await self._write(Writes([("ZREMRANGEBYSCORE", self._key("outbox"), "-inf", end_ms)]))

    async def counts(self) -> dict[str, int]:
        return {name: int(count) for name, count in sorted((await self._hash("counts")).items())}

    def _camera_hashes(self, names: Sequence[str]) -> Ints:
        return np.fromiter(map(self._camera_hash, names), np.int64, len(names))

    def _key(self, *parts: object) -> str:
        return ":".join(map(str, (self._name, *parts)))

    async def _hash(self, name: str) -> dict[str, bytes]:
        fields: Any = await self._redis.hgetall(self._key(name))
        return {field.decode(): value for field, value in fields.items()}

    async def _state(self, *fields: str) -> list[Any]:
        values: list[Any] = await self._redis.hmget(self._key("state"), ["id", *fields])
        self._require_state(values[0])
        return values[1:]

    async def _write(self, writes: Writes) -> bool:
        plan = {
            "id": self._id,
            "expect": writes.expect,
            "member_bytes": _SIGHTING.itemsize,
            "sets": list(writes.sets),
            # As text, because Lua would round a long number.
            "commands": [list(map(str, command)) for command in writes.commands],
        }
        guard = {} if writes.unsealed_ms is None else {"unsealed": writes.unsealed_ms}
        arguments = [orjson.dumps(plan | guard), *writes.sets.values()]
        outcome = await self._script([self._key("state")], arguments)
        if outcome < 0:
            self._require_state(None)
        return bool(outcome)

    def _require_state(self, state_id: bytes | None) -> None:
        if state_id != self._id.encode():
            raise ServiceError("Redis has lost the state; start again to rebuild it from Kafka")


def _field(partition: Partition) -> str:
    return f"{_AT}{partition.topic}:{partition.partition}"


def _json(value: object) -> str:
    return orjson.dumps(value).decode()
