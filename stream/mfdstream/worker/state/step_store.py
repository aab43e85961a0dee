"""What the closer reads from Redis and writes to it, a step at a time."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import orjson

from mfdstream.services.kafka import Partition
from mfdstream.worker.state.cursor import Cursor
from mfdstream.worker.state.guarded_write import Writes
from mfdstream.worker.state.notices import ModelInUse, Notices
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
        stored, sums = cursor.dump()
        commands: list[Sequence[object]] = [
            ("HSET", self._key("state"), "closed", end_ms, "cursor", stored),
            ("HSET", self._key("state"), "caught_up", end_ms),
            ("ZADD", self._key("outbox"), end_ms, as_json(messages)),
            ("HSET", self._key("notices"), "silent", as_json(notices.silent)),
            ("HSET", self._key("notices"), "faults", as_json(notices.faults)),
            ("ZREMRANGEBYSCORE", self._key("unread"), "-inf", keep_from_ms),
            self._forget_samples(end_ms - layout.longest_ms),
        ]
        writes = Writes(commands, expect={"closed": str(closed_ms or "")})
        writes.at_least["sealed"] = end_ms
        writes.strings[self._key("sums")] = sums
        for step in arrivals:
            self._store.reads.close(writes, Bucket(end_ms, step.end_ms), step)
        await self._store.reads.forget(writes, keep_from_ms)
        return await self._store.write(writes)

    async def outbox(self) -> tuple[list[Message], int]:
        """Return the messages that may not have been published, and the last one's step."""
        steps: Any = await self._store.redis.zrange(self._key("outbox"), 0, -1, withscores=True)
        messages = [message for step, _ in steps for message in orjson.loads(step)]
        return messages, int(steps[-1][1]) if steps else 0

    async def published(self, end_ms: int) -> None:
        await self._store.write(Writes([("ZREMRANGEBYSCORE", self._key("outbox"), "-inf", end_ms)]))

    def _forget_samples(self, keep_from_ms: int) -> Sequence[object]:
        return "ZREMRANGEBYSCORE", self._key("samples"), "-inf", keep_from_ms - HOLD_MS
