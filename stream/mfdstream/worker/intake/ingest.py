"""Turn a batch of records into its writes to Redis. Nothing here waits on a server.

A read goes on to state/reads.py.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median_high
from typing import NamedTuple

import numpy as np

from mfdstream.config.kinds import CONGESTION, READS
from mfdstream.config.settings import Settings
from mfdstream.inputs.checks import ROUTINE, check_times, unread_rows
from mfdstream.inputs.congestion import Congestion, other_codes
from mfdstream.inputs.fields.columns import Verdicts, as_text
from mfdstream.inputs.formats.parts import Origins, Refusal
from mfdstream.inputs.reader import Batch, Reader
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.published import is_earlier, model_in
from mfdstream.worker.state import sample_entries
from mfdstream.worker.state.batch_store import BatchStore
from mfdstream.worker.state.guarded_write import Writes
from mfdstream.worker.state.majority import StepTiming
from mfdstream.worker.state.partition_clock import times_reached
from mfdstream.worker.state.reads import as_stored
from mfdstream.worker.state.store import Store
from mfdstream.worker.state.values import Bucket, Position
from mfdvd.labels import Labels
from mfdvd.measuring.reads import Reads, are_simulated
from mfdvd.model import ModelError
from mfdvd.names import folded
from mfdvd.paper.delay import HOLD_MS
from mfdvd.timebase import Ints, step_end

_SOURCES_TO_DATE_A_LOSS = 5
# Consumers of the rejects know a missing measurement by these names.
_NOTED_AS = {"no_index": "bad_index", "no_status": "bad_status"}


class BatchContext(NamedTuple):
    """The state before a batch. There is no room for the cameras or segments `over_limit`."""

    position: Position
    sealed_ms: int
    now_ms: int
    over_limit: Collection[str] = ()


@dataclass
class Effects:
    """What a batch does."""

    position: Position
    writes: Writes = field(default_factory=Writes)
    refusals: list[Refusal] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    # The cameras or segments that it names.
    names: Sequence[str] = ()
    # The cameras or segments behind some of the counts.
    sources: dict[str, Sequence[str]] = field(default_factory=dict)
    # Its usable reads, and each one's place among the records.
    reads: Reads | None = None
    records: Ints | None = None
    # How far its newest sample is behind the reads, if it is too old to count.
    feed_behind_ms: int = 0

    def leave_out(self, origins: Origins, verdicts: Verdicts) -> None:
        """What every sound feed sends is only counted. The rest is refused, with a note."""
        for refusal in origins.refusals:
            if refusal.reason in ROUTINE:
                self.counts[f"dropped:{refusal.reason}"] += 1
            else:
                self.refusals.append(refusal)
        for reason, rows in verdicts.refused.items():
            if reason in ROUTINE and reason not in _NOTED_AS:
                self.counts[f"dropped:{reason}"] += len(rows)
            else:
                self.refusals += origins.refuse(_NOTED_AS.get(reason, reason), rows)

    def count_cameras(self, kind: str, cameras: Labels) -> None:
        if len(cameras.codes):
            self.counts[kind] = len(cameras.codes)
            self.sources[kind] = cameras.used().names


class Ingest:
    def __init__(self, settings: Settings, store: Store) -> None:
        self._settings = settings
        self._longest_ms = settings.layout.longest_ms
        self._store, self._batches = store, BatchStore(store)
        self._reads, self._congestion = Reader(READS, settings), Reader(CONGESTION, settings)

    def reads(self, records: Records, context: BatchContext) -> Effects:
        position, sealed_ms, now_ms, over_limit = context
        step_ms, grace_ms = self._settings.step_ms, self._settings.grace_ms
        batch: Batch[Reads] = self._reads.topic(records.values, records.timestamps_ms, now_ms)
        reads, origins, verdicts = batch.rows, batch.origins, batch.verdicts
        arrived_ms = np.asarray(batch.conventions.arrived_ms)
        if over_limit:
            reads = reads.take(
                verdicts.refuse_kept(reads.cameras.rows_among(over_limit), "too_many_cameras")
            )
        rows = np.flatnonzero(verdicts.kept)

        reached_ms = np.zeros_like(arrived_ms)
        reached_ms[rows] = times_reached(reads.times_ms, arrived_ms[rows], now_ms)
        markers, last_read_ms = batch.final
        reached_ms[markers] = step_end(last_read_ms, step_ms) + grace_ms
        camera_codes = np.full(len(reached_ms), -1)
        camera_codes[rows] = reads.cameras.codes
        by_camera, timing = Labels(reads.cameras.names, camera_codes), StepTiming(step_ms, grace_ms)
        clock, before_ms = position.clock.after(reached_ms, by_camera)
        majority, limit_ms = position.majority.after(reached_ms, by_camera, timing, now_ms)
        before_ms = np.minimum(before_ms, limit_ms)

        # A late read is left out only of the windows that had closed by then.
        own_ms = step_end(reads.times_ms, step_ms)
        open_ms = step_end(before_ms[rows] - grace_ms, step_ms)
        due_ms = np.maximum(np.maximum(own_ms, open_ms), sealed_ms + step_ms)
        usable = due_ms - own_ms < self._longest_ms

        position = _with_loss_dated(
            position._replace(clock=clock, majority=majority),
            reads.times_ms,
            reads.cameras,
            grace_ms,
        )
        effects = Effects(position, reads=reads, records=origins.record[rows])
        effects.leave_out(origins, verdicts)
        effects.refusals += origins.refuse("too_late", rows[~usable])
        effects.names = reads.cameras.used().names
        effects.counts["reads"] = int(usable.sum())
        effects.count_cameras("late", reads.cameras.take(usable & (due_ms > own_ms)))
        effects.count_cameras("ahead", reads.cameras.take(reached_ms[rows] == 0))

        if usable.any() and not are_simulated(reads.plates):
            self._batches.note_real_reads(effects.writes, int(due_ms[usable].min()))
        # Plates end here: only their pseudonyms go on.
        hashed = self._store.pseudonyms.of_reads(reads)
        for bucket, group in buckets_of(due_ms, own_ms, np.flatnonzero(usable)):
            step = as_stored(hashed.take(group), bucket.own_ms, step_ms)
            self._store.reads.add(effects.writes, bucket, step)
            effects.writes.unsealed_ms = effects.writes.unsealed_ms or bucket.due_ms
        if len(unread := reads.unread):
            closed_ms = np.maximum(before_ms[unread_rows(verdicts)] - grace_ms, sealed_ms)
            in_time = step_end(unread.times_ms, step_ms) > closed_ms
            self._batches.add_unread(effects.writes, unread.take(in_time), step_ms)
        return effects

    def congestion(self, records: Records, context: BatchContext) -> Effects:
        """A late sample still holds for the windows that are yet to close."""
        batch: Batch[Congestion] = self._congestion.topic(
            records.values, records.timestamps_ms, context.now_ms
        )
        samples, columns, conventions, verdicts = (
            batch.rows,
            batch.columns,
            batch.conventions,
            batch.verdicts,
        )
        if context.over_limit:
            over_limit = samples.segments.rows_among(context.over_limit)
            samples = samples.take(verdicts.refuse_kept(over_limit, "too_many_segments"))
        position = _with_loss_dated(context.position, samples.times_ms, samples.segments, HOLD_MS)
        effects = Effects(position)
        effects.leave_out(batch.origins, verdicts)
        effects.names = samples.segments.used().names
        effects.counts["samples"] = len(samples)
        if len(late := samples.take(samples.times_ms < context.sealed_ms)):
            effects.counts["late_samples"] = len(late)
            effects.sources["late_samples"] = late.segments.used().names
            # A feed that is dated too early holds in no window, so nothing else can notice it.
            if (behind_ms := context.sealed_ms - int(samples.times_ms.max())) > HOLD_MS:
                effects.feed_behind_ms = behind_ms
        indexed = samples.take(~samples.lacks_free_flow)
        values = indexed.index_and_slowdown(self._settings.status_table)
        entries = [
            *sample_entries.of_samples(indexed.segments, indexed.times_ms, *values),
            *sample_entries.of_amounts(samples.times_ms[samples.lacks_free_flow], samples.amounts),
        ]
        if verdicts.refused and len(rows := other_codes(columns, conventions, verdicts)):
            times_ms = check_times(columns, "time", conventions, Verdicts(len(verdicts.kept)))
            given = columns("segment")
            segments = Labels([folded(as_text(name)) for name in given.values], given.codes[rows])
            entries += sample_entries.of_other_codes(segments, times_ms[rows])
        self._batches.add_samples(effects.writes, entries)
        return effects

    def models(self, records: Records, context: BatchContext) -> Effects:
        effects = Effects(context.position)
        for place, (key, value) in enumerate(zip(records.keys, records.values, strict=True)):
            if is_earlier(key):
                continue
            try:
                region, _ = model_in(key, value)
            except ModelError as error:
                effects.refusals.append(Refusal("bad_model", place, detail=str(error)))
            else:
                self._batches.set_model(effects.writes, region, value)
        return effects


def buckets_of(due_ms: Ints, own_ms: Ints, rows: Ints) -> Iterator[tuple[Bucket, Ints]]:
    """Yield them in order, each with its share of these rows."""
    order = rows[np.lexsort((own_ms[rows], due_ms[rows]))]
    changes = np.flatnonzero(np.diff(due_ms[order]) | np.diff(own_ms[order])) + 1
    for group in np.split(order, changes) if len(order) else []:
        yield Bucket(int(due_ms[group[0]]), int(own_ms[group[0]])), group


def _with_loss_dated(
    position: Position, times_ms: Ints, sources: Labels, reach_ms: int
) -> Position:
    """What Kafka deleted came before the first records left, and reaches a little further.

    That time is taken from several cameras or segments, since one's clock may be wrong.
    """
    if not (position.lost_pending and len(times_ms)):
        return position
    firsts = np.sort(np.unique(sources.codes, return_index=True)[1])[:_SOURCES_TO_DATE_A_LOSS]
    until_ms = min(median_high(times_ms[firsts].tolist()), position.lost_until_ms)
    return position._replace(lost_until_ms=until_ms + reach_ms, lost_pending=False)
