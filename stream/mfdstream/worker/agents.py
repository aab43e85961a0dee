"""What each agent does with a batch: note refusals, write to Redis, and only then commit."""

import logging
from collections import Counter
from collections.abc import Callable
from typing import Protocol

import orjson

from mfdstream.clock import Clock
from mfdstream.errors import ServiceError
from mfdstream.inputs.records import Refusal
from mfdstream.kafka import Kafka, Partition, Record
from mfdstream.settings import Settings
from mfdstream.worker.batches import Batch, Handler
from mfdstream.worker.ingest import Effects, Ingest, Records
from mfdstream.worker.store import Position, Store
from mfdvd.labels import some
from mfdvd.timebase import MINUTE_MS

log = logging.getLogger(__name__)

REJECT_SCHEMA = 1
_CAMERA_WARNINGS = {
    "late": "%s reads came after the grace period and count only in later windows, from %s",
    "ahead": "%s reads are dated after their arrival; check --timezone and the clocks of %s",
}

_Plan = Callable[[Records, Position, int, int], Effects]


class Offsets(Protocol):
    def commit(self, partition: Partition, offset: int) -> None: ...
    async def rewind(self, partition: Partition, offset: int) -> None: ...


class Agents:
    def __init__(
        self, settings: Settings, store: Store, kafka: Kafka, offsets: Offsets, clock: Clock
    ) -> None:
        self._topics = settings.topics
        self._store = store
        self._kafka = kafka
        self._offsets = offsets
        self._clock = clock
        self._warned_at_ms: dict[str, int] = {}
        ingest = Ingest(settings, store)
        self._plans: dict[str, _Plan] = {
            self._topics.reads: ingest.reads,
            self._topics.congestion: ingest.congestion,
            self._topics.models: ingest.models,
        }

    @property
    def handlers(self) -> dict[str, Handler]:
        return dict.fromkeys(self._plans, self.handle)

    async def handle(self, batch: Batch) -> None:
        """Store each record once, whatever Kafka repeats and Faust drops in a rebalance."""
        while True:
            stored, sealed_ms = await self._store.position(batch.partition)
            if batch.end <= stored.offset:
                await self._require_same_log(batch, stored)
                break
            position = stored._replace(offset=batch.end)
            if batch.start > stored.offset:
                resume_at = max(stored.offset, await self._kafka.beginning(batch.partition))
                if batch.start > resume_at:
                    return await self._offsets.rewind(batch.partition, resume_at)
                position = self._after_loss(batch, position, stored.offset)
            if await self._store_batch(batch, stored, position, sealed_ms):
                break
        return self._offsets.commit(batch.partition, max(batch.end, stored.offset))

    async def _store_batch(
        self, batch: Batch, stored: Position, position: Position, sealed_ms: int
    ) -> bool:
        records = batch.records
        if batch.start < stored.offset:
            records = [record for record in records if record.offset >= stored.offset]
        effects = self._plans[batch.partition.topic](records, position, sealed_ms, self._clock())
        # Before the write, so that a crash repeats a note and never loses one.
        await self._kafka.produce(
            self._note(batch, records, refusal) for refusal in effects.refusals
        )
        refused = Counter(f"refused:{refusal.reason}" for refusal in effects.refusals)
        self._store.add_counts(effects.writes, effects.counts + refused)
        if not await self._store.advance(batch.partition, stored, effects.position, effects.writes):
            return False
        self._report(batch, effects)
        return True

    def _after_loss(self, batch: Batch, position: Position, lost_from: int) -> Position:
        if batch.partition.topic != self._topics.models:
            log.warning(
                "%s partition %d: Kafka no longer has offsets %d to %d",
                *batch.partition, lost_from, batch.start - 1,
            )  # fmt: skip
        return position._replace(lost_pending=batch.partition.topic == self._topics.reads)

    async def _require_same_log(self, batch: Batch, stored: Position) -> None:
        # The batch's view of the end may be stale, so the broker is asked before giving up.
        if batch.log_end is not None and batch.log_end < stored.offset:
            (end,) = (await self._kafka.ends([batch.partition])).values()
            if end < stored.offset:
                raise ServiceError(
                    f"{batch.partition.topic} partition {batch.partition.partition} ends at offset "
                    f"{end}, but Redis has stored up to {stored.offset}; if the topic was made "
                    "anew, start afresh under another --name"
                )

    def _note(self, batch: Batch, records: Records, refusal: Refusal) -> Record:
        note = {
            "schema": REJECT_SCHEMA,
            "reason": refusal.reason,
            "topic": batch.partition.topic,
            "partition": batch.partition.partition,
            "offset": records[refusal.record].offset,
            "item": refusal.item,
            "detail": refusal.detail,
        }
        return Record(self._topics.rejects, orjson.dumps(note))

    def _report(self, batch: Batch, effects: Effects) -> None:
        for refusal in effects.refusals:
            if refusal.detail:
                log.warning("refused a model, and kept the one before: %s", refusal.detail)
        for reason, count in Counter(r.reason for r in effects.refusals if not r.detail).items():
            topic, rejects = batch.partition.topic, self._topics.rejects
            if self._time_to_warn(f"{topic} {reason}"):
                log.warning("refused %d on %s as %s; see %s", count, topic, reason, rejects)
        for kind, cameras in effects.cameras.items():
            if self._time_to_warn(kind):
                log.warning(_CAMERA_WARNINGS[kind], effects.counts[kind], some(cameras))

    def _time_to_warn(self, about: str) -> bool:
        now_ms = self._clock()
        if due := now_ms - self._warned_at_ms.get(about, 0) >= MINUTE_MS:
            self._warned_at_ms[about] = now_ms
        return due
