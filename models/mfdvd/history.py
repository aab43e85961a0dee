"""Measure a history of reads, a piece at a time, so that its length does not matter."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
import pandas as pd

from mfdvd.blackouts import merged_slots, slots_of
from mfdvd.delay import SampleHistory, spans_at_once
from mfdvd.labels import Labels
from mfdvd.layout import Layout
from mfdvd.steps import Step, StepReads, Timeline
from mfdvd.timebase import Ints, Mask, step_end
from mfdvd.windows import Measurement, Windows

_ROWS_AT_ONCE = 100_000
_ODD_MIXER = 0x2545F4914F6CDD1D


@dataclass(frozen=True)
class Sightings:
    """Reads in time order, with a number in place of each plate."""

    vehicles: Ints
    cameras: Labels
    times_ms: Ints

    def take(self, rows: Ints | Mask | slice) -> "Sightings":
        return Sightings(self.vehicles[rows], self.cameras.take(rows), self.times_ms[rows])

    def by(self, cameras: Collection[str] | None) -> "Sightings":
        """Keep these cameras' reads. None keeps all."""
        if cameras is None or (inside := self.cameras.names_among(cameras)).all():
            return self
        return self.take(inside[self.cameras.codes])

    def visits(self, span_ms: int) -> Ints:
        """Number each pair of a vehicle and a span of time, leaving room for the camera's code."""
        spans, (codes, distinct) = self.times_ms // span_ms, pd.factorize(self.vehicles)
        visits: Ints = ((spans - spans[:1].sum()) * len(distinct) + codes) * len(self.cameras.names)
        return visits

    def passages(self, step_ms: int) -> "Sightings":
        """Keep only a camera's first read of a vehicle in each step."""
        # Sorting is far quicker than hashing, so it first finds the few reads that may be repeats.
        places = self.times_ms // step_ms * len(self.cameras.names) + self.cameras.codes
        marks = self.vehicles * _ODD_MIXER + places
        ordered = np.sort(marks)
        if not len(shared := ordered[1:][ordered[1:] == ordered[:-1]]):
            return self
        rows = np.flatnonzero(pd.Series(marks, copy=False).isin(shared))
        suspects, kept = self.take(rows), np.ones(len(self), bool)
        kept[rows] = ~pd.Index(suspects.visits(step_ms) + suspects.cameras.codes).duplicated()
        return self.take(kept)

    def __len__(self) -> int:
        return len(self.times_ms)


class History(Protocol):
    def pieces(self, span_ms: int) -> Iterator[Sightings]:
        """Yield all reads in time order, cut only at multiples of `span_ms`.

        No piece is empty, and all have the same names of cameras and numbers of vehicles.
        """


@dataclass(frozen=True)
class Narrowed:
    """What `keep` leaves of a history, given whole steps."""

    whole: History
    keep: Callable[[Sightings], Sightings]
    step_ms: int = 1

    def pieces(self, span_ms: int) -> Iterator[Sightings]:
        return filter(len, map(self.keep, self.whole.pieces(int(np.lcm(span_ms, self.step_ms)))))


@dataclass(frozen=True)
class Reads:
    """Reads with their plates. As `join` gives them, they are a history of one piece."""

    plates: Labels
    cameras: Labels
    times_ms: Ints

    @classmethod
    def join(cls, parts: Sequence["Reads"]) -> "Reads":
        """Merge into one table in time order, with one code for each plate and camera."""
        joined = cls(
            Labels.join([part.plates for part in parts]),
            Labels.join([part.cameras for part in parts]),
            np.concatenate([part.times_ms for part in parts]),
        )
        return joined.take(np.argsort(joined.times_ms, kind="stable"))

    def take(self, rows: Ints | Mask | slice) -> "Reads":
        return Reads(self.plates.take(rows), self.cameras.take(rows), self.times_ms[rows])

    def by(self, cameras: Collection[str]) -> "Reads":
        return self.take(self.cameras.rows_among(cameras))

    def pieces(self, span_ms: int) -> Iterator[Sightings]:
        if len(self):
            yield Sightings(self.plates.codes, self.cameras, self.times_ms)

    def __len__(self) -> int:
        return len(self.times_ms)


def measure(reads: History, samples: SampleHistory, layout: Layout) -> Iterator[list[Measurement]]:
    """Yield the measurements of each step."""
    windows, step_ms = Windows(layout), layout.step_ms
    regional = {region.name: samples.on(region.segments) for region in layout.regions}
    listed = [region.segment_set.names for region in layout.regions if region.segment_set]
    most_steps = spans_at_once(max(map(len, [samples.names, *listed])))
    for run in _runs(_all_steps(reads, step_ms), step_ms, most_steps):
        start_ms, end_ms = run[0].end_ms - layout.longest_ms, run[-1].end_ms
        near = {name: own.during(start_ms, end_ms) for name, own in regional.items()}
        yield from windows.close(run, near)


def steps_of(reads: Sightings, step_ms: int) -> Iterator[StepReads]:
    """Yield the steps that have reads."""
    passages, slots = reads.passages(step_ms), slots_of(reads.times_ms, step_ms)
    ends_ms = step_end(reads.times_ms, step_ms)
    ends_ms = ends_ms[np.diff(ends_ms, prepend=-1) != 0]
    read_edges, passage_edges = (
        pairwise([0, *table.times_ms.searchsorted(ends_ms).tolist()]) for table in (reads, passages)
    )
    for end_ms, own, kept in zip(ends_ms.tolist(), read_edges, passage_edges, strict=True):
        rows, passed = slice(*own), slice(*kept)
        cameras = reads.cameras.take(rows)
        yield StepReads(
            end_ms,
            int(reads.times_ms[rows.start]),
            passages.vehicles[passed],
            passages.cameras.take(passed),
            cameras.counts(),
            merged_slots(slots[rows], cameras),
        )


def _all_steps(reads: History, step_ms: int) -> Iterator[Step]:
    timeline = Timeline()
    for piece in reads.pieces(step_ms):
        for step in steps_of(piece, step_ms):
            while (end_ms := timeline.next_end(step_ms, step.end_ms)) != step.end_ms:
                assert end_ms is not None
                yield timeline.advance(end_ms, step_ms, [])
            yield timeline.advance(step.end_ms, step_ms, [step])


def _runs(steps: Iterator[Step], step_ms: int, most_steps: int) -> Iterator[list[Step]]:
    """Gather consecutive steps, as long as they are small."""
    run: list[Step] = []
    size = 0
    for step in steps:
        full = len(run) >= most_steps or size >= _ROWS_AT_ONCE
        if run and (full or step.end_ms != run[-1].end_ms + step_ms):
            yield run
            run, size = [], 0
        run.append(step)
        size += sum(len(reads.plates) + len(reads.cameras.names) for reads in step.arrivals)
    if run:
        yield run
