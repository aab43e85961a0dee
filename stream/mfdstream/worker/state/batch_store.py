"""What the agents write to Redis beside the reads: samples, models, counts and the offset."""

import secrets
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mfdstream.services.kafka import Partition
from mfdstream.worker.state.guarded_write import Writes
from mfdstream.worker.state.sample_entries import Entry
from mfdstream.worker.state.store import Store
from mfdstream.worker.state.values import (
    MODELS_TAG,
    REAL_FROM,
    Position,
    Progress,
    as_json,
    position_field,
)
from mfdvd.measuring.reads import Unread
from mfdvd.timebase import DAY_MS, step_end


class BatchStore:
    """The `add` and `set` methods only gather `Writes`. `advance` stores them all at once."""

    def __init__(self, store: Store) -> None:
        self._store, self._key = store, store.key

    async def position(self, partition: Partition) -> tuple[Position, Progress]:
        position, *progress = await self._store.fields(
            position_field(partition), "sealed", "caught_up", "waiting"
        )
        stored = Position.parse(position) if position else Position()
        return stored, Progress(*(int(number or 0) for number in progress))

    def note_real_reads(self, writes: Writes, due_ms: int) -> None:
        writes.commands.append(("HSETNX", self._key("state"), REAL_FROM, due_ms))

    def add_unread(self, writes: Writes, unread: Unread, step_ms: int) -> None:
        ends_ms = step_end(unread.times_ms, step_ms)
        for end_ms in np.unique(ends_ms).tolist():
            cameras = unread.cameras.take(ends_ms == end_ms).used()
            # The last part keeps two batches with the same counts apart.
            entry = as_json([cameras.names, cameras.counts().tolist(), secrets.token_hex(8)])
            writes.commands.append(("ZADD", self._key("unread"), end_ms, entry))

    def add_samples(self, writes: Writes, entries: Iterable[Entry]) -> None:
        key = self._key("samples")
        writes.commands += [("ZADD", key, entry[0], as_json(entry)) for entry in entries]

    async def admit(self, kind: str, names: Sequence[str], now_ms: int, most: int) -> set[str]:
        """Put cameras or segments on the day's list. Return those for which it has no room."""
        key = self._key(kind)
        async with self._store.redis.pipeline() as pipeline:
            pipeline.zremrangebyscore(key, "-inf", now_ms - DAY_MS)
            pipeline.zcard(key)
            pipeline.zmscore(key, list(names))
            _, count, scores = await pipeline.execute()
        new = [name for name, score in zip(names, scores, strict=True) if score is None]
        refused = set(new[max(most - count, 0) :])
        await self._store.write(
            Writes([("ZADD", key, now_ms, n) for n in names if n not in refused])
        )
        return refused

    def set_model(self, writes: Writes, region: str, model: bytes | None) -> None:
        change = ("HSET", self._key("models"), region, model.decode()) if model else None
        writes.commands.append(change or ("HDEL", self._key("models"), region))
        # Not a count: a failover can take one back, and it would then come again for other models.
        writes.commands.append(("HSET", self._key("state"), MODELS_TAG, secrets.token_hex(8)))

    def add_counts(self, writes: Writes, counts: Mapping[str, int]) -> None:
        writes.commands += [("HINCRBY", self._key("counts"), *count) for count in counts.items()]

    async def advance(
        self, partition: Partition, old: Position, new: Position, writes: Writes
    ) -> bool:
        """Store a batch. False means that the state moved on meanwhile, and nothing was stored."""
        writes.expect[position_field(partition)] = old.dump() if old != Position() else ""
        writes.commands.append(("HSET", self._key("state"), position_field(partition), new.dump()))
        return await self._store.write(writes)
