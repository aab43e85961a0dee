"""What the closer reads from Redis and writes to it, a step at a time."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import orjson

from mfdstream.services.kafka import Partition
from mfdstream.worker.state.cursor import Cursor
from mfdstream.worker.state.guarded_write import Writes
from mfdstream.worker.state.notices import ModelInUse, Notices
from mfdstream.worker.state.packing import camera_counts, first_reads, upgraded
from mfdstream.worker.state.store import Store
from mfdstream.worker.state.values import (
    INPUT_LOST_UNTIL,
    MODELS_TAG,
    Bucket,
    Position,
    as_json,
    position_field,
)
from mfdvd.labels import Labels
from mfdvd.measuring.layout import Layout
from mfdvd.measuring.steps import StepReads
from mfdvd.output.message import Message
from mfdvd.output.roads import Roads
from mfdvd.paper.delay import HOLD_MS
from mfdvd.timebase import DAY_MS

# The keys of a bucket's packed members and of its set: now, and under formats 1 and 2.
_KINDS = (("closed", "open"), ("packed", "sightings"))


class StepStore:
    def __init__(self, store: Store) -> None:
        self._store, self._key = store, store.key
        self._models: tuple[bytes | None, dict[str, bytes]] | None = None

    async def seal(self, end_ms: int, lead_ms: int, seen: Mapping[Partition, Position]) -> None:
        """From now on, no read joins a step that ends at or before `end_ms`.

        Nothing is sealed if Redis has lost input since the positions were `seen`.
        """
        offsets = {position_field(partition): own.offset for partition, own in seen.items()}
        overdue = ("overdue", as_json([lead_ms, end_ms])) if lead_ms < end_ms else ()
        sealing = ("HSET", self._key("state"), "sealed", end_ms, *overdue)
        await self._store.write(Writes([sealing], at_least=offsets, unsealed_ms=end_ms))

    async def cursor(self) -> Cursor:
        async with self._store.redis.pipeline() as pipeline:
            pipeline.hmget(self._key("state"), ["id", "closed", "cursor"])
            pipeline.get(self._key("sums"))
            (state_id, closed, stored), sums = await pipeline.execute()
        self._store.require_id(state_id)
        return Cursor.parse(stored, sums or b"") if closed else Cursor()

    async def buckets(self, after_ms: int, until_ms: int) -> dict[Bucket, int]:
        """Return the buckets due in `(after_ms, until_ms]`, in order, with their first times."""
        found: Any = await self._store.redis.zrangebyscore(
            self._key("buckets"), after_ms, f"({until_ms}", withscores=True
        )
        buckets = {Bucket(*map(int, name.split(b":"))): int(score) for name, score in found}
        return {bucket: score - bucket.due_ms + bucket.own_ms for bucket, score in buckets.items()}

    async def reads(self, bucket: Bucket, first_ms: int) -> StepReads | None:
        """None if the bucket has been deleted. A camera's repeats of a plate are left out."""
        stored = await self._members(bucket)
        if stored is None:
            return None
        packed, entries, is_closed = stored
        if not is_closed:
            due_before = (
                await self.buckets(bucket.own_ms - DAY_MS, bucket.due_ms) if bucket.late else {}
            )
            earlier = [b for b in due_before if b.own_ms == bucket.own_ms and b < bucket]
            known = [await self._members(b) for b in earlier]
            packed = first_reads(packed, b"".join(found[0] for found in known if found))
        return self._store.codec.unpack(bucket.own_ms, first_ms, packed, entries)

    async def batches_in(self, bucket: Bucket) -> list[bytes]:
        """Return each batch's camera counts. The list changes whenever reads are added."""
        entries: Any = await self._store.redis.lrange(self._key("reads", bucket), 0, -1)
        return list(entries)

    async def _members(self, bucket: Bucket) -> tuple[bytes, list[bytes], bool] | None:
        """Return a bucket's members, its cameras' counts, and whether it is packed."""
        async with self._store.redis.pipeline() as pipeline:
            for packed_kind, set_kind in _KINDS:
                pipeline.get(self._key(packed_kind, bucket))
                pipeline.smembers(self._key(set_kind, bucket))
            pipeline.lrange(self._key("reads", bucket), 0, -1)
            packed, members, old_packed, old_members, entries = await pipeline.execute()
        is_closed = packed is not None or old_packed is not None
        if not (entries and (is_closed or members or old_members)):
            return None
        old = upgraded(old_packed or b"".join(old_members))
        return (packed or b"".join(members)) + old, entries, is_closed

    async def unread(self, end_ms: int) -> Labels | None:
        """Return the camera of each vehicle whose plate was not read in this step."""
        found: Any = await self._store.redis.zrangebyscore(self._key("unread"), end_ms, end_ms)
        if not found:
            return None
        names, counts, _ = zip(*map(orjson.loads, found), strict=True)
        cameras = Labels.of(list(chain(*names)))
        return Labels(cameras.names, cameras.codes.repeat(list(chain(*counts))))

    async def samples(self, start_ms: int, end_ms: int) -> list[bytes]:
        """Return the entries of the samples that may hold in `[start_ms, end_ms)`."""
        found: Any = await self._store.redis.zrangebyscore(
            self._key("samples"), start_ms - HOLD_MS, f"({end_ms}"
        )
        return list(found)

    async def first_sample_ms(self) -> int | None:
        found: Any = await self._store.redis.zrange(self._key("samples"), 0, 0, withscores=True)
        return int(found[0][1]) if found else None

    async def note_loss(self, until_ms: int) -> None:
        await self._store.write(Writes([("HSET", self._key("state"), INPUT_LOST_UNTIL, until_ms)]))

    async def catch_up(self, sealed_ms: int, layout: Layout) -> None:
        """Note that nothing is left to close, so that no partition is kept waiting for it."""
        caught_up = ("HSET", self._key("state"), "caught_up", sealed_ms)
        # These would otherwise pile up while no plate at all is read.
        unread = ("ZREMRANGEBYSCORE", self._key("unread"), "-inf", sealed_ms - layout.reads_ms)
        samples = self._forget_samples(sealed_ms - layout.longest_ms)
        await self._store.write(
            Writes([caught_up, unread, samples], at_least={"sealed": sealed_ms})
        )

    async def models(self) -> dict[str, bytes]:
        """A large city's model is megabytes, so they are fetched only after a change."""
        (tag,) = await self._store.fields(MODELS_TAG)
        if self._models is None or self._models[0] != tag:
            self._models = tag, await self._store.hash("models")
        return self._models[1]

    async def note_models(self, models: Mapping[str, ModelInUse]) -> None:
        await self._store.write(Writes([("HSET", self._key("notices"), "models", as_json(models))]))

    async def note_roads(self, roads: Sequence[Roads]) -> None:
        fields = ("roads", as_json(roads), "roads_end", roads[0]["window_end"])
        await self._store.write(Writes([("HSET", self._key("notices"), *fields)]))

    async def close_step(
        self,
        closed_ms: int | None,
        cursor: Cursor,
        messages: Sequence[Message],
        notices: Notices,
        arrivals: Sequence[StepReads],
        layout: Layout,
    ) -> bool:
        """Move the output on from `closed_ms`. False if Redis is no longer as the closer saw it.

        The messages go to the outbox, so that a repeat after a crash has the same content.
        """
        end_ms = cursor.timeline.closed_ms or 0
        keep_from_ms = end_ms - layout.reads_ms
        reads = sum(int(step.reads_by_camera.sum()) for step in arrivals)
        stored, sums = cursor.dump()
        commands: list[Sequence[object]] = [
            ("HSET", self._key("state"), "closed", end_ms, "cursor", stored),
            ("HSET", self._key("state"), "caught_up", end_ms),
            ("HINCRBY", self._key("state"), "waiting", -reads),
            ("ZADD", self._key("outbox"), end_ms, as_json(messages)),
            ("HSET", self._key("notices"), "silent", as_json(notices.silent)),
            ("HSET", self._key("notices"), "faults", as_json(notices.faults)),
            ("ZREMRANGEBYSCORE", self._key("unread"), "-inf", keep_from_ms),
            self._forget_samples(end_ms - layout.longest_ms),
            ("ZREMRANGEBYSCORE", self._key("buckets"), "-inf", f"({keep_from_ms}"),
        ]
        writes = Writes(commands, expect={"closed": str(closed_ms or "")})
        writes.at_least["sealed"] = end_ms
        writes.strings[self._key("sums")] = sums
        for step in arrivals:
            self._pack(writes, Bucket(end_ms, step.end_ms), step)
        for bucket in await self.buckets(0, keep_from_ms):
            keys = (self._key(kind, bucket) for kind in (*chain(*_KINDS), "reads"))
            writes.commands.append(("UNLINK", *keys))
        return await self._store.write(writes)

    def _pack(self, writes: Writes, bucket: Bucket, step: StepReads) -> None:
        """No read joins a closed step, and as a set it would take several times the memory."""
        members = self._store.codec.pack(step.plates, step.cameras, step.seconds)
        writes.strings[self._key("closed", bucket)] = members
        entry = camera_counts(step.cameras.names, step.reads_by_camera, step.slots_by_camera)
        writes.commands += [
            ("UNLINK", *(self._key(kind, bucket) for kind in ("open", "sightings", "reads"))),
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
