"""Measure a history of reads, a piece at a time, so that its length does not matter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from mfdvd.measuring.layout import Layout
from mfdvd.measuring.measurement import Measurement
from mfdvd.measuring.reads import HashedReads, Unread
from mfdvd.measuring.steps import Step, StepReads, Timeline, seconds_of
from mfdvd.measuring.windows import Windows
from mfdvd.paper.delay import SampleHistory, spans_at_once
from mfdvd.sensors.stops import merged_slots, slots_of
from mfdvd.timebase import step_end

_ROWS_AT_ONCE = 100_000
# A run of steps has a fixed cost for each region. So it may hold that many rows again for every few
# regions, up to a limit.
_FEW_REGIONS, _MOST_LENGTHENING = 4, 12


class History(Protocol):
    def pieces(self, span_ms: int) -> Iterator[HashedReads]:
        """Yield all reads in time order, cut only at multiples of `span_ms`.

        No piece is empty, and all have the same names of cameras and numbers of vehicles.
        """

    def unread_between(self, start_ms: int, end_ms: int) -> Unread:
        """Return the unread plates in time order, perhaps with other cameras' too."""


@dataclass(frozen=True)
class FilteredHistory:
    """What `keep` leaves of a history, given whole steps."""

    whole: History
    keep: Callable[[HashedReads], HashedReads]
    step_ms: int = 1

    def pieces(self, span_ms: int) -> Iterator[HashedReads]:
        return filter(len, map(self.keep, self.whole.pieces(int(np.lcm(span_ms, self.step_ms)))))

    def unread_between(self, start_ms: int, end_ms: int) -> Unread:
        return self.whole.unread_between(start_ms, end_ms)


def measure(reads: History, samples: SampleHistory, layout: Layout) -> Iterator[list[Measurement]]:
    """Yield the measurements of each step."""
    windows, step_ms = Windows(layout), layout.step_ms
    regional = {region.name: samples.on(region.segments) for region in layout.regions}
    listed = [region.feed.segments.names for region in layout.regions if region.feed]
    listed += [region.camera_set.names for region in layout.regions if region.camera_set]
    most_steps = spans_at_once(max(map(len, [samples.names, *listed])))
    most_rows = _ROWS_AT_ONCE * min(-(-len(regional) // _FEW_REGIONS), _MOST_LENGTHENING)
    for run in runs_of_steps(reads, step_ms, most_steps, most_rows):
        start_ms, end_ms = run[0].end_ms - layout.longest_ms, run[-1].end_ms
        near = {name: own.during(start_ms, end_ms) for name, own in regional.items()}
        yield from windows.close(run, near)


def runs_of_steps(
    reads: History, step_ms: int, most_steps: int, most_rows: int = _ROWS_AT_ONCE
) -> Iterator[list[Step]]:
    """Yield all steps, some consecutive ones at a time."""
    for run in _runs(_all_steps(reads, step_ms), step_ms, most_steps, most_rows):
        start_ms = run[0].end_ms - step_ms
        if len(unread := reads.unread_between(start_ms, run[-1].end_ms)):
            edges = pairwise(unread.times_ms.searchsorted([start_ms, *(s.end_ms for s in run)]))
            cameras = (unread.cameras.take(slice(*rows)) for rows in edges)
            run[:] = [step._replace(unread=own) for step, own in zip(run, cameras, strict=True)]
        yield run


def steps_of(reads: HashedReads, step_ms: int) -> Iterator[StepReads]:
    """Yield the steps that have reads."""
    distinct, slots = reads.without_repeats(step_ms), slots_of(reads.times_ms, step_ms)
    seconds, ends_ms = seconds_of(distinct.times_ms, step_ms), step_end(reads.times_ms, step_ms)
    ends_ms = ends_ms[np.diff(ends_ms, prepend=-1) != 0]
    read_edges, distinct_edges = (
        pairwise([0, *table.times_ms.searchsorted(ends_ms).tolist()]) for table in (reads, distinct)
    )
    for end_ms, own, kept in zip(ends_ms.tolist(), read_edges, distinct_edges, strict=True):
        rows, distinct_rows = slice(*own), slice(*kept)
        cameras = reads.cameras.take(rows)
        yield StepReads(
            end_ms,
            int(reads.times_ms[rows.start]),
            distinct.vehicles[distinct_rows],
            distinct.cameras.take(distinct_rows),
            seconds[distinct_rows],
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


def _runs(
    steps: Iterator[Step], step_ms: int, most_steps: int, most_rows: int
) -> Iterator[list[Step]]:
    """Gather consecutive steps, as long as they are small."""
    run: list[Step] = []
    size = 0
    for step in steps:
        full = len(run) >= most_steps or size >= most_rows
        if run and (full or step.end_ms != run[-1].end_ms + step_ms):
            yield run
            run, size = [], 0
        run.append(step)
        size += sum(len(reads.plates) + len(reads.cameras.names) for reads in step.arrivals)
    if run:
        yield run
