"""Turn a batch of records into its writes to Redis. Nothing here waits on a server."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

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
from mfdstream.worker.store import Bucket, Position, Store, Writes
from mfdstream.worker.watermark import clock_readings, first_open_steps
from mfdvd.history import Reads
from mfdvd.model import Model, ModelError
from mfdvd.timebase import Ints, step_end

Records = Sequence[ConsumerRecord]


@dataclass
class Effects:
    """What a batch does."""

    position: Position
    writes: Writes = field(default_factory=Writes)
    refusals: list[Refusal] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    # The cameras behind some of the counts.
    cameras: dict[str, Sequence[str]] = field(default_factory=dict)

    def count_cameras(self, kind: str, reads: Reads) -> None:
        if len(reads):
            self.counts[kind] = len(reads)
            self.cameras[kind] = reads.cameras.used().names


class Ingest:
    def __init__(self, settings: Settings, store: Store) -> None:
        self._settings = settings
        self._longest_ms = settings.layout.longest_ms
        self._store = store

    def reads(self, records: Records, position: Position, sealed_ms: int, now_ms: int) -> Effects:
        step_ms, grace_ms = self._settings.step_ms, self._settings.grace_ms
        unpacked = unpack([record.value for record in records])
        reads, verdicts = check_reads(columns_of(unpacked.items), self._settings.zone, now_ms)
        rows = np.flatnonzero(verdicts.kept)

        readings_ms = np.zeros(len(unpacked.items), np.int64)
        arrived_ms = _arrival_times(records, now_ms)[unpacked.record[rows]]
        readings_ms[rows] = clock_readings(reads.times_ms, arrived_ms)
        markers, last_read_ms = self._take_final_markers(unpacked, verdicts, now_ms)
        readings_ms[markers] = step_end(last_read_ms, step_ms) + grace_ms

        # A late read is left out only of the windows that had closed by then.
        own_ms = step_end(reads.times_ms, step_ms)
        open_ms = first_open_steps(position.clock_ms, readings_ms, step_ms, grace_ms)[rows]
        due_ms = np.maximum(np.maximum(own_ms, open_ms), sealed_ms + step_ms)
        usable = due_ms - own_ms < self._longest_ms

        position = position._replace(clock_ms=int(readings_ms.max(initial=position.clock_ms)))
        if position.lost_pending and readings_ms.any():
            first_ms = int(readings_ms[readings_ms > 0][0])
            position = position._replace(lost_until_ms=first_ms, lost_pending=False)
        effects = Effects(position, refusals=_refusals(unpacked, verdicts))
        effects.refusals += unpacked.refuse("too_late", rows[~usable])
        effects.counts["reads"] = int(usable.sum())
        effects.count_cameras("late", reads.take(usable & (due_ms > own_ms)))
        effects.count_cameras("ahead", reads.take(readings_ms[rows] == 0))

        order = np.flatnonzero(usable)[np.lexsort((own_ms[usable], due_ms[usable]))]
        changes = np.flatnonzero(np.diff(due_ms[order]) | np.diff(own_ms[order])) + 1
        for group in np.split(order, changes) if len(order) else []:
            bucket = Bucket(int(due_ms[group[0]]), int(own_ms[group[0]]))
            self._store.add_reads(effects.writes, bucket, reads.take(group))
        return effects

    def congestion(
        self, records: Records, position: Position, sealed_ms: int, now_ms: int
    ) -> Effects:
        """A sample is never late: it holds for whichever windows are still to close."""
        unpacked = unpack([record.value for record in records])
        samples, verdicts = check_congestion(
            columns_of(unpacked.items), self._settings.zone, now_ms
        )
        effects = Effects(position, refusals=_refusals(unpacked, verdicts))
        effects.counts["samples"] = len(samples)
        values = samples.index_and_slowdown(self._settings.status_table)
        self._store.add_samples(effects.writes, samples.segments, samples.times_ms, *values)
        return effects

    def models(self, records: Records, position: Position, sealed_ms: int, now_ms: int) -> Effects:
        effects = Effects(position)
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


def _arrival_times(records: Records, now_ms: int) -> Ints:
    """A record's own timestamp, where it has one, so that a backlog is judged as it was live."""
    stamped_ms = np.array([record.timestamp or 0 for record in records], np.int64)
    return np.where(stamped_ms < EARLIEST_MS, now_ms, np.minimum(stamped_ms, now_ms))


def _refusals(unpacked: Unpacked, verdicts: Verdicts) -> list[Refusal]:
    refusals = list(unpacked.refusals)
    for reason, rows in verdicts.refused.items():
        refusals += unpacked.refuse(reason, rows)
    return refusals
