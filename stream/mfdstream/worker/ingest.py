"""Turn a batch of records into its writes to Redis. Nothing here waits on a server."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from statistics import median_high
from typing import NamedTuple

import numpy as np
from aiokafka import ConsumerRecord

from mfdstream.inputs.checks import (
    EARLIEST_MS,
    Column,
    Verdicts,
    check_congestion,
    check_reads,
    check_times,
    columns_of,
)
from mfdstream.inputs.records import Refusal, Unpacked, unpack
from mfdstream.settings import Settings
from mfdstream.worker.keyspace import Writes
from mfdstream.worker.partition_clock import clock_readings
from mfdstream.worker.store import Bucket, Position, Store
from mfdvd.delay import HOLD_MS
from mfdvd.history import Reads
from mfdvd.labels import Labels
from mfdvd.model import Model, ModelError
from mfdvd.timebase import Ints, step_end

Records = Sequence[ConsumerRecord]
_WITNESSES_OF_A_LOSS = 5


class Given(NamedTuple):
    """What a batch meets. `barred` are the cameras or segments for which there is no room."""

    position: Position
    sealed_ms: int
    now_ms: int
    barred: Collection[str] = ()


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

    def count_cameras(self, kind: str, reads: Reads) -> None:
        if len(reads):
            self.counts[kind] = len(reads)
            self.sources[kind] = reads.cameras.used().names


class Ingest:
    def __init__(self, settings: Settings, store: Store) -> None:
        self._settings = settings
        self._longest_ms = settings.layout.longest_ms
        self._store = store

    def reads(self, records: Records, given: Given) -> Effects:
        position, sealed_ms, now_ms, barred = given
        step_ms, grace_ms = self._settings.step_ms, self._settings.grace_ms
        unpacked = unpack([record.value for record in records])
        reads, verdicts = check_reads(columns_of(unpacked.items), self._settings.zone, now_ms)
        if barred:
            reads = reads.take(
                verdicts.refuse_kept(reads.cameras.rows_among(barred), "too_many_cameras")
            )
        rows = np.flatnonzero(verdicts.kept)

        readings_ms = np.zeros(len(unpacked.items), np.int64)
        arrived_ms = _arrival_times(records, now_ms)[unpacked.record[rows]]
        readings_ms[rows] = clock_readings(reads.times_ms, arrived_ms, now_ms)
        markers, last_read_ms = self._take_final_markers(unpacked, verdicts, now_ms)
        readings_ms[markers] = step_end(last_read_ms, step_ms) + grace_ms
        witnesses = np.full(len(readings_ms), -1)
        witnesses[rows] = reads.cameras.codes
        clock, before_ms = position.clock.after(readings_ms, Labels(reads.cameras.names, witnesses))

        # A late read is left out only of the windows that had closed by then.
        own_ms = step_end(reads.times_ms, step_ms)
        open_ms = step_end(before_ms[rows] - grace_ms, step_ms)
        due_ms = np.maximum(np.maximum(own_ms, open_ms), sealed_ms + step_ms)
        usable = due_ms - own_ms < self._longest_ms

        position = _after_loss(
            position._replace(clock=clock), reads.times_ms, reads.cameras, grace_ms
        )
        effects = Effects(position, refusals=_refusals(unpacked, verdicts))
        effects.refusals += unpacked.refuse("too_late", rows[~usable])
        effects.names = reads.cameras.used().names
        effects.counts["reads"] = int(usable.sum())
        effects.count_cameras("late", reads.take(usable & (due_ms > own_ms)))
        effects.count_cameras("ahead", reads.take(readings_ms[rows] == 0))

        order = np.flatnonzero(usable)[np.lexsort((own_ms[usable], due_ms[usable]))]
        changes = np.flatnonzero(np.diff(due_ms[order]) | np.diff(own_ms[order])) + 1
        for group in np.split(order, changes) if len(order) else []:
            bucket = Bucket(int(due_ms[group[0]]), int(own_ms[group[0]]))
            self._store.add_reads(effects.writes, bucket, reads.take(group), step_ms)
        return effects

    def congestion(self, records: Records, given: Given) -> Effects:
        """A late sample still holds for the windows that are yet to close."""
        unpacked = unpack([record.value for record in records])
        samples, verdicts = check_congestion(
            columns_of(unpacked.items), self._settings.zone, given.now_ms
        )
        if given.barred:
            barred = samples.segments.rows_among(given.barred)
            samples = samples.take(verdicts.refuse_kept(barred, "too_many_segments"))
        position = _after_loss(given.position, samples.times_ms, samples.segments, HOLD_MS)
        effects = Effects(position, refusals=_refusals(unpacked, verdicts))
        effects.names = samples.segments.used().names
        effects.counts["samples"] = len(samples)
        if len(late := samples.take(samples.times_ms < given.sealed_ms)):
            effects.counts["late_samples"] = len(late)
            effects.sources["late_samples"] = late.segments.used().names
        values = samples.index_and_slowdown(self._settings.status_table)
        self._store.add_samples(effects.writes, samples.segments, samples.times_ms, *values)
        return effects

    def models(self, records: Records, given: Given) -> Effects:
        effects = Effects(given.position)
        for place, record in enumerate(records):
            key = record.key.decode(errors="replace") if record.key else None
            if record.value is None and key:
                self._store.set_model(effects.writes, key, None)
                continue
            try:
                model = Model.parse(record.value or b"")
                # Compaction goes by key, and would drop another region's model for this one.
                if key not in (None, model.region):
                    raise ModelError("the record's key is not the model's region")
            except ModelError as error:
                effects.refusals.append(Refusal("bad_model", place, detail=str(error)))
            else:
                self._store.set_model(effects.writes, model.region, record.value)
        return effects

    def _take_final_markers(
        self, unpacked: Unpacked, verdicts: Verdicts, now_ms: int
    ) -> tuple[Ints, Ints]:
        """Find the items `{"final": true, "time": …}`, which the checks took for bad reads."""
        plateless = verdicts.refused.get("missing_plate", np.empty(0, np.int64))
        rows = plateless[[unpacked.items[row].get("final") is True for row in plateless.tolist()]]
        times = Column.of([unpacked.items[row].get("time") for row in rows.tolist()])
        valid = Verdicts(len(rows))
        times_ms = check_times(times, self._settings.zone, now_ms, valid)
        verdicts.refused["missing_plate"] = np.setdiff1d(plateless, rows[valid.kept])
        return rows[valid.kept], times_ms[valid.kept]


def _after_loss(position: Position, times_ms: Ints, sources: Labels, reach_ms: int) -> Position:
    """What Kafka deleted came before the first records left, and reaches a little further.

    Several cameras or segments are heard on when that was, since one's clock may be wrong.
    """
    if not (position.lost_pending and len(times_ms)):
        return position
    firsts = np.sort(np.unique(sources.codes, return_index=True)[1])[:_WITNESSES_OF_A_LOSS]
    until_ms = min(median_high(times_ms[firsts].tolist()), position.lost_until_ms)
    return position._replace(lost_until_ms=until_ms + reach_ms, lost_pending=False)


def _arrival_times(records: Records, now_ms: int) -> Ints:
    """A record's own timestamp, where it has one, so that a backlog is judged as it was live."""
    stamped_ms = np.array([record.timestamp or 0 for record in records], np.int64)
    return np.where(stamped_ms < EARLIEST_MS, now_ms, np.minimum(stamped_ms, now_ms))


def _refusals(unpacked: Unpacked, verdicts: Verdicts) -> list[Refusal]:
    refusals = list(unpacked.refusals)
    for reason, rows in verdicts.refused.items():
        refusals += unpacked.refuse(reason, rows)
    return refusals
