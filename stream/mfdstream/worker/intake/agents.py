"""What each agent does with a batch: note refusals, write to Redis, and only then commit.

ingest.py works out what to write.
"""

import asyncio
import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Protocol

from mfdstream.config.settings import Settings
from mfdstream.runtime.clock import Clock
from mfdstream.services.adapter.faust_app import Batch
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.kafka import Kafka, Partition
from mfdstream.worker.intake.batch_log import BatchLog, PlateSampler
from mfdstream.worker.intake.framing import Framing
from mfdstream.worker.intake.ingest import BatchContext, Effects, Ingest
from mfdstream.worker.intake.input_topics import InputTopics
from mfdstream.worker.intake.rejects import Rejects
from mfdstream.worker.next_close import FETCH_AHEAD_MS, NextClose
from mfdstream.worker.state.batch_store import BatchStore
from mfdstream.worker.state.store import Store
from mfdstream.worker.state.values import Position, Progress
from mfdvd.model import MOST_NAMES
from mfdvd.timebase import HOUR_MS

log = logging.getLogger(__name__)

MOST_WAITING_READS = 400_000

_Plan = Callable[[Records, BatchContext], Effects]


class Consumer(Protocol):
    def note_cameras(self, count: int) -> None: ...
    def commit(self, partition: Partition, offset: int) -> None: ...
    async def rewind(self, partition: Partition, offset: int) -> None: ...


class Agents:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        kafka: Kafka,
        consumer: Consumer,
        clock: Clock,
        next_close: NextClose,
    ) -> None:
        self._next_close = next_close
        self._topics = settings.topics
        self._store, self._batches = store, BatchStore(store)
        self._kafka = kafka
        self._consumer = consumer
        self._clock = clock
        self._step_ms, self._grace_ms = settings.step_ms, settings.grace_ms
        self._admitted: defaultdict[str, set[str]] = defaultdict(set)
        self._admitted_since_ms = 0
        # Tries at batches that hold records, as a sign of life.
        self.attempts = 0
        # Set when a partition's clock nears or passes a step, which gives the closer work.
        self.closer_has_work = asyncio.Event()
        self._plate_sampler, self._log = PlateSampler(clock), BatchLog(settings, clock)
        self.inputs = InputTopics(settings, store, kafka, clock)
        self._rejects = Rejects(self._topics.rejects, kafka, clock)
        self._framing = Framing(settings, clock)
        ingest = Ingest(settings, store)
        self._plans: dict[str, _Plan] = {
            self._topics.reads: ingest.reads,
            self._topics.congestion: ingest.congestion,
            self._topics.models: ingest.models,
        }

    async def open(self) -> None:
        await self.inputs.open()
        await self._rejects.open()

    async def handle(self, batch: Batch) -> None:
        """Store each record once, whatever Kafka repeats and Faust drops in a rebalance."""
        self.attempts += bool(batch.records)
        while True:
            stored, progress = await self._batches.position(batch.partition)
            self._next_close.note(stored.now_ms, progress.sealed_ms)
            if batch.records or batch.end != stored.offset:
                seldom = batch.partition.topic == self._topics.models
                await self.inputs.require_same(at_once=seldom or batch.start != stored.offset)
            if batch.end <= stored.offset:
                await self._require_same_log(batch, stored)
                break
            if self._runs_ahead(stored, progress):
                return await self._consumer.rewind(batch.partition, stored.offset)
            position = stored._replace(offset=batch.end)
            if batch.start > stored.offset:
                resume_at = max(stored.offset, await self._kafka.beginning(batch.partition))
                if batch.start > resume_at:
                    return await self._consumer.rewind(batch.partition, resume_at)
                position = self._with_loss_pending(batch, position, stored.offset)
            context = BatchContext(position, progress.sealed_ms, self._clock())
            if await self._store_batch(batch, stored, context):
                break
        return self._consumer.commit(batch.partition, max(batch.end, stored.offset))

    def _runs_ahead(self, position: Position, progress: Progress) -> bool:
        """In a backlog, a partition that the closer does not need yet is left in Kafka."""
        needed_ms = progress.caught_up_ms + self._grace_ms + 2 * self._step_ms
        return progress.waiting_reads > MOST_WAITING_READS and position.now_ms > needed_ms

    async def _store_batch(self, batch: Batch, stored: Position, context: BatchContext) -> bool:
        records, plan = batch.records, self._plans[batch.partition.topic]
        if batch.start < stored.offset:
            records = records.since(stored.offset)
        if batch.partition.topic != self._topics.models:
            records = await self._framing.unframed(records, batch.partition.topic)
        effects = plan(records, context)
        if over_limit := await self._admit(batch.partition.topic, effects.names):
            effects = plan(records, context._replace(over_limit=over_limit))
        # Before the write, so that a crash repeats a note and never loses one.
        await self._rejects.note(batch.partition, records, effects.refusals)
        refused = Counter(f"refused:{refusal.reason}" for refusal in effects.refusals)
        self._batches.add_counts(effects.writes, effects.counts + refused)
        if not await self._batches.advance(
            batch.partition, stored, effects.position, effects.writes
        ):
            return False
        self._next_close.note(effects.position.now_ms, context.sealed_ms)
        if self._steps_passed_and_neared(effects.position) > self._steps_passed_and_neared(stored):
            self.closer_has_work.set()
        if effects.reads:
            self._consumer.note_cameras(len(effects.names))
        self._log.note(batch.partition.topic, stored, effects)
        self._plate_sampler.watch(batch.partition, records, effects)
        return True

    def _steps_passed_and_neared(self, position: Position) -> list[int]:
        reached_ms = position.now_ms - self._grace_ms
        return [(reached_ms + ahead_ms) // self._step_ms for ahead_ms in (0, FETCH_AHEAD_MS)]

    async def _admit(self, topic: str, names: Sequence[str]) -> set[str]:
        """Return the names that are over the limit. Redis hears of each name once an hour."""
        kind, now_ms = "cameras" if topic == self._topics.reads else "segments", self._clock()
        if now_ms - self._admitted_since_ms >= HOUR_MS:
            self._admitted, self._admitted_since_ms = defaultdict(set), now_ms
        if self._admitted[kind].issuperset(names):
            return set()
        unknown = sorted(set(names) - self._admitted[kind])
        over_limit = await self._batches.admit(kind, unknown, now_ms, MOST_NAMES)
        self._admitted[kind].update(set(unknown) - over_limit)
        return over_limit

    def _with_loss_pending(self, batch: Batch, position: Position, lost_from: int) -> Position:
        if batch.partition.topic == self._topics.models:
            return position
        log.warning(
            "%s partition %d: Kafka no longer has offsets %d to %d",
            *batch.partition, lost_from, batch.start - 1,
        )  # fmt: skip
        return position._replace(lost_until_ms=self._clock(), lost_pending=True)

    async def _require_same_log(self, batch: Batch, stored: Position) -> None:
        # The batch's view of the end may be stale, so the broker is asked before giving up.
        if batch.log_end is not None and batch.log_end < stored.offset:
            (end,) = (await self._kafka.ends([batch.partition])).values()
            if end < stored.offset:
                await self.inputs.require_same(at_once=True)
                await self._store.give_up(
                    f"{batch.partition.topic} partition {batch.partition.partition} ends at offset "
                    f"{end}, but was stored up to {stored.offset}"
                )
