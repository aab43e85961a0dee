"""What the closer reads from Redis and writes to it, a step at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import orjson

from mfdstream.worker.state.keyspace import Writes
from mfdstream.worker.state.notices import ModelInUse
from mfdstream.worker.state.packing import camera_counts, without
from mfdstream.worker.state.store import Store
from mfdstream.worker.state.values import (
    Bucket,
    Cursor,
    as_json,
)
from mfdvd.congestion.samples import HOLD_MS, HeldSamples
from mfdvd.labels import Labels
from mfdvd.measuring.steps import StepReads
from mfdvd.output.message import Message
from mfdvd.timebase import DAY_MS


class StepStore:
    def __init__(self, store: Store) -> None:
        self._store, self._key = store, store.key

    async def seal(self, end_ms: int, lead_ms: int) -> None:
        """From now on, no read joins a step that ends at or before `end_ms`."""
        overdue = ("overdue", as_json([lead_ms, end_ms])) if lead_ms < end_ms else ()
        sealing = ("HSET", self._key("state"), "sealed", end_ms, *overdue)
        await self._store.write(Writes([sealing], unsealed_ms=end_ms))

    async def cursor(self) -> Cursor:
        closed, stored = await self._store.fields("closed", "cursor")
        return Cursor.parse(stored) if closed else Cursor()

    async def buckets(self, after_ms: int, until_ms: int) -> dict[Bucket, int]:
        """Return the buckets due in `(after_ms, until_ms]`, in order, with their first times."""
        found: Any = await self._store.redis.zrangebyscore(
            self._key("buckets"), after_ms, f"({until_ms}", withscores=True
        )
        buckets = {Bucket(*map(int, name.split(b":"))): int(score) for name, score in found}
        return {bucket: score - bucket.due_ms + bucket.own_ms for bucket, score in buckets.items()}

    async def reads(self, bucket: Bucket, first_ms: int) -> StepReads | None:
        """None if the bucket has been deleted. A late repeat of a read is left out."""
        key = self._key("sightings", bucket)
        due_before = (
            await self.buckets(bucket.own_ms - DAY_MS, bucket.due_ms) if bucket.late else {}
        )
        earlier = [b for b in due_before if b.own_ms == bucket.own_ms and b < bucket]
        # A step that was closed under format 1 is still a set.
        earlier_sets = [self._key("sightings", b) for b in earlier]
        async with self._store.redis.pipeline() as pipeline:
            pipeline.get(self._key("packed", bucket))
            pipeline.exists(key)
            pipeline.sdiff([key, *earlier_sets]) if earlier else pipeline.smembers(key)
            pipeline.lrange(self._key("reads", bucket), 0, -1)
            packed, is_set, members, entries = await pipeline.execute()
        if not entries or (packed is None and not is_set):
            return None
        if packed is None:
            packed = b"".join(members)
            if earlier:
                known: Any = await self._store.redis.mget([self._key("packed", b) for b in earlier])
                packed = without(packed, b"".join(filter(None, known)))
        return self._store.codec.unpack(bucket.own_ms, first_ms, packed, entries)

    async def samples(self, start_ms: int, end_ms: int) -> HeldSamples:
        """Return the samples that may hold in `[start_ms, end_ms)`."""
        found: Any = await self._store.redis.zrangebyscore(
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
        await self._store.write(Writes([caught_up, self._forget_samples(keep_from_ms)]))

    async def models(self) -> dict[str, bytes]:
        return await self._store.hash("models")

    async def note_models(self, models: Mapping[str, ModelInUse]) -> None:
        await self._store.write(Writes([("HSET", self._key("notices"), "models", as_json(models))]))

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
            ("HSET", self._key("state"), "closed", end_ms, "cursor", cursor.dump()),
            ("HSET", self._key("state"), "caught_up", end_ms),
            ("HINCRBY", self._key("state"), "waiting", -reads),
            ("ZADD", self._key("outbox"), end_ms, as_json(messages)),
            ("HSET", self._key("notices"), "silent", as_json(silent)),
            self._forget_samples(keep_from_ms),
            ("ZREMRANGEBYSCORE", self._key("buckets"), "-inf", f"({keep_from_ms}"),
        ]
        writes = Writes(commands, expect={"closed": str(closed_ms or "")})
        for step in arrivals:
            self._pack(writes, Bucket(end_ms, step.end_ms), step)
        for bucket in await self.buckets(0, keep_from_ms):
            keys = (self._key(kind, bucket) for kind in ("packed", "sightings", "reads"))
            writes.commands.append(("UNLINK", *keys))
        return await self._store.write(writes)

    def _pack(self, writes: Writes, bucket: Bucket, step: StepReads) -> None:
        """No read joins a closed step, and as a set it would take several times the memory."""
        writes.strings[self._key("packed", bucket)] = self._store.codec.pack(
            step.plates, step.cameras
        )
        entry = camera_counts(step.cameras, step.reads_by_camera, step.slots_by_camera)
        writes.commands += [
            ("UNLINK", self._key("sightings", bucket), self._key("reads", bucket)),
            ("RPUSH", self._key("reads", bucket), entry),
        ]

    async def outbox(self) -> tuple[list[Message], int]:
        """Return the messages that may not have been published, and the last one's step."""
        steps: Any = await self._store.redis.zrange(self._key("outbox"), 0, -1, withscores=True)
        messages = [message for step, _ in steps for message in orjson.loads(step)]
        return messages, int(steps[-1][1]) if steps else 0

    async def published(self, end_ms: int) -> None:
        await self._store.write(Writes([("ZREMRANGEBYSCORE", self._key("outbox"), "-inf", end_ms)]))

    def _forget_samples(self, keep_from_ms: int) -> Sequence[object]:
        return "ZREMRANGEBYSCORE", self._key("samples"), "-inf", keep_from_ms - HOLD_MS
