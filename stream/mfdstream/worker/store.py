"""What the agents and the closer keep in Redis. docs/design.md lists its keys.

Every write is one guarded script, so a batch or a step takes effect whole and only once.
A read waits here until closer.py takes its step.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import orjson
from redis.asyncio import Redis

from mfdstream.kafka import Partition
from mfdstream.worker.keyspace import Keyspace, Writes
from mfdstream.worker.notices import ModelInUse, Notices
from mfdstream.worker.pseudonyms import Pseudonyms
from mfdstream.worker.sightings import SightingCodec, tally, without
from mfdstream.worker.state import Bucket, Cursor, Position, Progress, Snapshot
from mfdvd.blackouts import Pulse, merged_slots, slots_of
from mfdvd.delay import HOLD_MS, HeldSamples
from mfdvd.history import Reads, Sightings
from mfdvd.labels import Labels
from mfdvd.message import Message
from mfdvd.outages import Silences
from mfdvd.steps import StepReads, Timeline
from mfdvd.timebase import DAY_MS, Floats, Ints

_AT = "at:"
_AS_WRITTEN = "as_written_until"


class Store(Keyspace):
    def __init__(self, redis: Redis, name: str, pseudonyms: Pseudonyms) -> None:
        super().__init__(redis, name, pseudonyms.fingerprint)
        # Members are only joined, so making a Python set of them would be wasted.
        redis.response_callbacks.pop("SMEMBERS", None)
        self._pseudonyms = pseudonyms
        self._codec = SightingCodec(pseudonyms)
        # Reads from before this time may be stored under their plates as written.
        self.as_written_until_ms = 0

    async def open(self, basis: Mapping[str, object]) -> None:
        await super().open(basis)
        while (stored := (await self._state(_AS_WRITTEN))[0]) is None:
            positions = (await self.snapshot()).positions.values()
            until_ms = max((position.clock.front_ms + 1 for position in positions), default=0)
            await self._write(Writes([("HSETNX", self._key("state"), _AS_WRITTEN, until_ms)]))
        self.as_written_until_ms = int(stored)

    # What the agents write

    async def position(self, partition: Partition) -> tuple[Position, Progress]:
        position, *progress = await self._state(_field(partition), "sealed", "caught_up", "waiting")
        stored = Position.parse(position) if position else Position()
        return stored, Progress(*(int(number or 0) for number in progress))

    def pseudonymised(self, reads: Reads) -> Sightings:
        """Plates end here: only their pseudonyms go on."""
        vehicles = self._pseudonyms.of(reads.plates.names)[reads.plates.codes]
        return Sightings(vehicles, reads.cameras, reads.times_ms)

    def add_reads(self, writes: Writes, bucket: Bucket, reads: Sightings, step_ms: int) -> None:
        cameras = reads.cameras.used()
        writes.sets[self._key("sightings", bucket)] = self._codec.pack(reads.vehicles, cameras)
        slots = merged_slots(slots_of(reads.times_ms, step_ms), cameras)
        entry = tally(cameras, cameras.counts(), slots)
        writes.commands.append(("RPUSH", self._key("reads", bucket), entry))
        # Scores lie within the due step, so they order the buckets and also keep the first time.
        first_ms = int(reads.times_ms.min()) + bucket.due_ms - bucket.own_ms
        writes.commands.append(("ZADD", self._key("buckets"), "LT", first_ms, bucket))
        writes.commands.append(("HINCRBY", self._key("state"), "waiting", len(reads)))
        writes.unsealed_ms = min(bucket.due_ms, writes.unsealed_ms or bucket.due_ms)

    def add_samples(
        self, writes: Writes, segments: Labels, times_ms: Ints, index: Floats, slowdown: Floats
    ) -> None:
        columns = (times_ms, index, slowdown, segments)
        for sample in zip(*(column.tolist() for column in columns), strict=True):
            writes.commands.append(("ZADD", self._key("samples"), sample[0], _json(sample)))

    async def admit(self, kind: str, names: Sequence[str], now_ms: int, most: int) -> set[str]:
        """Put cameras or segments on the day's list. Return those for which it has no room."""
        key = self._key(kind)
        async with self._redis.pipeline() as pipeline:
            pipeline.zremrangebyscore(key, "-inf", now_ms - DAY_MS)
            pipeline.zcard(key)
            pipeline.zmscore(key, list(names))
            _, count, scores = await pipeline.execute()
        new = [name for name, score in zip(names, scores, strict=True) if score is None]
        refused = set(new[max(most - count, 0) :])
        await self._write(Writes([("ZADD", key, now_ms, n) for n in names if n not in refused]))
        return refused

    def set_model(self, writes: Writes, region: str, model: bytes | None) -> None:
        change = ("HSET", self._key("models"), region, model.decode()) if model else None
        writes.commands.append(change or ("HDEL", self._key("models"), region))

    def add_counts(self, writes: Writes, counts: Mapping[str, int]) -> None:
        writes.commands += [("HINCRBY", self._key("counts"), *count) for count in counts.items()]

    async def advance(
        self, partition: Partition, old: Position, new: Position, writes: Writes
    ) -> bool:
        """Store a batch. False means that the state moved on meanwhile, and nothing was stored."""
        writes.expect[_field(partition)] = _json(old) if old != Position() else ""
        writes.commands.append(("HSET", self._key("state"), _field(partition), _json(new)))
        return await self._write(writes)

    # What the closer reads and writes

    async def snapshot(self) -> Snapshot:
        state = await self._hash("state")
        self._require_state(state.get("id"))
        positions = {}
        for name, value in state.items():
            if name.startswith(_AT):
                topic, number = name.removeprefix(_AT).split(":")
                positions[Partition(topic, int(number))] = Position.parse(value)
        return Snapshot(
            positions,
            int(state.get("sealed", 0)),
            tuple(orjson.loads(state.get("overdue", b"[0, 0]"))),
        )

    async def seal(self, end_ms: int, witnessed_ms: int) -> None:
        """From now on, no read joins a step that ends at or before `end_ms`."""
        overdue = ("overdue", _json([witnessed_ms, end_ms])) if witnessed_ms < end_ms else ()
        sealing = ("HSET", self._key("state"), "sealed", end_ms, *overdue)
        await self._write(Writes([sealing], unsealed_ms=end_ms))

    async def cursor(self) -> Cursor:
        closed, stored = await self._state("closed", "cursor")
        if not closed:
            return Cursor()
        cursor = orjson.loads(stored)
        silences = {
            region: Silences(past["cameras"], past["dark"], Pulse(**past["pulse"]))
            for region, past in cursor["silences"].items()
        }
        return Cursor(Timeline(**cursor["timeline"]), cursor["states"], silences)

    async def buckets(self, after_ms: int, until_ms: int) -> dict[Bucket, int]:
        """Return the buckets due in `(after_ms, until_ms]`, in order, with their first times."""
        found: Any = await self._redis.zrangebyscore(
            self._key("buckets"), after_ms, f"({until_ms}", withscores=True
        )
        buckets = {Bucket(*map(int, name.split(b":"))): int(score) for name, score in found}
        return {bucket: score - bucket.due_ms + bucket.own_ms for bucket, score in buckets.items()}

    async def reads(self, bucket: Bucket, first_ms: int) -> StepReads | None:
        """None if the bucket has been deleted. A late repeat of a passage is left out."""
        key = self._key("sightings", bucket)
        due_before = (
            await self.buckets(bucket.own_ms - DAY_MS, bucket.due_ms) if bucket.late else {}
        )
        earlier = [b for b in due_before if b.own_ms == bucket.own_ms and b < bucket]
        # A step that was closed under format 1 is still a set.
        earlier_sets = [self._key("sightings", b) for b in earlier]
        async with self._redis.pipeline() as pipeline:
            pipeline.get(self._key("packed", bucket))
            pipeline.exists(key)
            pipeline.sdiff([key, *earlier_sets]) if earlier else pipeline.smembers(key)
            pipeline.lrange(self._key("reads", bucket), 0, -1)
            packed, is_set, members, tallies = await pipeline.execute()
        if not tallies or (packed is None and not is_set):
            return None
        if packed is None:
            packed = b"".join(members)
            if earlier:
                known: Any = await self._redis.mget([self._key("packed", b) for b in earlier])
                packed = without(packed, b"".join(filter(None, known)))
        return self._codec.unpack(bucket.own_ms, first_ms, packed, tallies)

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

    async def catch_up(self, sealed_ms: int, keep_from_ms: int) -> None:
        """Note that nothing is left to close, so that no partition is kept waiting for it."""
        caught_up = ("HSET", self._key("state"), "caught_up", sealed_ms)
        await self._write(Writes([caught_up, self._forget_samples(keep_from_ms)]))

    async def models(self) -> dict[str, bytes]:
        return await self._hash("models")

    async def note_models(self, models: Mapping[str, ModelInUse]) -> None:
        await self._write(Writes([("HSET", self._key("notices"), "models", _json(models))]))

    async def notices(self) -> Notices:
        stored = await self._hash("notices")
        return Notices(*(orjson.loads(stored.get(name, b"{}")) for name in ("models", "silent")))

    async def close_step(
        self,
        closed_ms: int | None,
        cursor: Cursor,
        messages: Sequence[Message],
        silent: Mapping[str, Mapping[str, int]],
        arrivals: Sequence[StepReads],
        keep_from_ms: int,
    ) -> bool:
        """Move the output on from `closed_ms`. False means that another closer already has.

        The messages go to the outbox, so that a repeat after a crash has the same content.
        """
        end_ms = cursor.timeline.closed_ms or 0
        reads = sum(int(step.reads_by_camera.sum()) for step in arrivals)
        commands: list[Sequence[object]] = [
            ("HSET", self._key("state"), "closed", end_ms, "cursor", _json(cursor)),
            ("HSET", self._key("state"), "caught_up", end_ms),
            ("HINCRBY", self._key("state"), "waiting", -reads),
            ("ZADD", self._key("outbox"), end_ms, _json(messages)),
            ("HSET", self._key("notices"), "silent", _json(silent)),
            self._forget_samples(keep_from_ms),
            ("ZREMRANGEBYSCORE", self._key("buckets"), "-inf", f"({keep_from_ms}"),
        ]
        writes = Writes(commands, expect={"closed": str(closed_ms or "")})
        for step in arrivals:
            self._pack(writes, Bucket(end_ms, step.end_ms), step)
        for bucket in await self.buckets(0, keep_from_ms):
            keys = (self._key(kind, bucket) for kind in ("packed", "sightings", "reads"))
            writes.commands.append(("UNLINK", *keys))
        return await self._write(writes)

    def _pack(self, writes: Writes, bucket: Bucket, step: StepReads) -> None:
        """No read joins a closed step, and as a set it would take several times the memory."""
        writes.strings[self._key("packed", bucket)] = self._codec.pack(step.plates, step.cameras)
        entry = tally(step.cameras, step.reads_by_camera, step.slots_by_camera)
        writes.commands += [
            ("UNLINK", self._key("sightings", bucket), self._key("reads", bucket)),
            ("RPUSH", self._key("reads", bucket), entry),
        ]

    async def outbox(self) -> tuple[list[Message], int]:
        """Return the messages that may not have been published, and the last one's step."""
        steps: Any = await self._redis.zrange(self._key("outbox"), 0, -1, withscores=True)
        messages = [message for step, _ in steps for message in orjson.loads(step)]
        return messages, int(steps[-1][1]) if steps else 0

    async def published(self, end_ms: int) -> None:
        await self._write(Writes([("ZREMRANGEBYSCORE", self._key("outbox"), "-inf", end_ms)]))

    async def counts(self) -> dict[str, int]:
        return {name: int(count) for name, count in sorted((await self._hash("counts")).items())}

    def _forget_samples(self, keep_from_ms: int) -> Sequence[object]:
        return "ZREMRANGEBYSCORE", self._key("samples"), "-inf", keep_from_ms - HOLD_MS


def _field(partition: Partition) -> str:
    return f"{_AT}{partition.topic}:{partition.partition}"


def _json(value: object) -> str:
    return orjson.dumps(value, default=list).decode()
