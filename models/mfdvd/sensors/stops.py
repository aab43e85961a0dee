"""Notice when all of a region's reads stop, though its recent traffic says they should not."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mfdvd.labels import Labels
from mfdvd.timebase import HOUR_MS, MINUTE_MS, Ints

# A step is cut into this many slots, and a bit says whether each had a read.
SLOTS = 60


def slots_of(times_ms: Ints, step_ms: int) -> Ints:
    """Return each time's slot within its step, as a bit."""
    return 1 << (times_ms % step_ms * SLOTS // step_ms)


def slots_until(time_ms: int, end_ms: int, step_ms: int) -> int:
    """Return the slots of a step up to the one that holds this time, which is before its end."""
    return (1 << max((time_ms - end_ms + step_ms) * SLOTS // step_ms + 1, 0)) - 1


def merged_slots(slots: Ints, cameras: Labels) -> Ints:
    """Return, for each camera, all the slots of its rows."""
    merged = np.zeros(len(cameras.names), np.int64)
    np.bitwise_or.at(merged, cameras.codes, slots)
    return merged


# A red light can hold a small region for a minute, and a jam for longer. Nothing holds 500 reads.
_SHORTEST_STOP_MS, _LEAST_MISSED_READS, _LEAST_MISSED_IN_A_JAM = MINUTE_MS, 50, 500
_RATE_MEMORY_MS = 10 * MINUTE_MS
# A feed may always come in bursts. Its first few gaps show what is usual.
_GAPS_TO_LEARN, _TIMES_THE_USUAL_GAP = 4, 2


def _runs_of_ones(bits: int) -> Iterator[tuple[int, int]]:
    while bits:
        lowest = bits & -bits
        carried = bits + lowest
        yield lowest.bit_length() - 1, (carried & -carried).bit_length() - 1
        bits &= carried


class StepActivity(NamedTuple):
    """When in a step there were reads, and whether the roads were jammed.

    A step is `overdue` if the wall clock closed it, because no later read came.
    """

    slots: int
    jammed: bool
    overdue: bool


@dataclass
class StopDetector:
    """A region's recent rate of reads, and the `spans` of time in which they had stopped."""

    reads_per_ms: float = 0.0
    # The end of the last step with a read, and of its last slot with one.
    last_step_ms: int = 0
    last_read_ms: int = 0
    usual_gap_ms: float = 0.0
    gaps_seen: int = 0
    stopped: bool = False
    spans: list[tuple[int, int]] = field(default_factory=list)

    def elapsed_ms(self, end_ms: int, step_ms: int) -> int:
        """How long the reads of this step took to gather."""
        return step_ms if self.stopped or not self.last_step_ms else end_ms - self.last_step_ms

    def step(self, end_ms: int, step_ms: int, reads: float, activity: StepActivity) -> None:
        slots, jammed, overdue = activity
        elapsed_ms, start_ms = self.elapsed_ms(end_ms, step_ms), end_ms - step_ms
        if reads and not self.last_step_ms:
            self.reads_per_ms = reads / step_ms
        self.usual_gap_ms *= math.exp(-step_ms / HOUR_MS)
        for first, after in _runs_of_ones(slots if reads else 0):
            self._end_gap(start_ms + first * step_ms // SLOTS, jammed)
            # Between neighbouring slots lies a gap of no length.
            self.gaps_seen = min(self.gaps_seen + after - first - 1, _GAPS_TO_LEARN)
            self.last_read_ms = start_ms + after * step_ms // SLOTS
        self._judge_gap(end_ms, jammed, overdue=overdue)
        if reads:
            weight = -math.expm1(-elapsed_ms / _RATE_MEMORY_MS)
            self.reads_per_ms += (reads / elapsed_ms - self.reads_per_ms) * weight
            self.last_step_ms = end_ms

    def lost_share(self, start_ms: int, end_ms: int) -> float:
        """Return how much of the span lies in stops. It ends with the latest step."""
        if not self.spans:
            return 0.0
        lost_ms = sum(max(until - max(since, start_ms), 0) for since, until in self.spans)
        return lost_ms / (end_ms - start_ms)

    def forget(self, until_ms: int) -> None:
        if self.spans:
            self.spans = [span for span in self.spans if span[1] > until_ms]

    def _end_gap(self, at_ms: int, jammed: bool) -> None:
        if not self.last_read_ms:
            return
        self._judge_gap(at_ms, jammed)
        gap_ms: float = at_ms - self.last_read_ms
        if self.stopped:  # One stop teaches little, but regular ones are soon learnt.
            gap_ms = min(gap_ms, max(2 * self.usual_gap_ms, _SHORTEST_STOP_MS / 2))
        self.usual_gap_ms = max(self.usual_gap_ms, gap_ms)
        self.gaps_seen, self.stopped = min(self.gaps_seen + 1, _GAPS_TO_LEARN), False

    def _judge_gap(self, until_ms: int, jammed: bool, *, overdue: bool = False) -> None:
        """A gap is a stop if it is long, unusual, and would have held many reads."""
        gap_ms = until_ms - self.last_read_ms
        # The wall clock has seen an overdue step's gap go on well past the step's end.
        whole_ms = max(gap_ms, _SHORTEST_STOP_MS) if overdue else gap_ms
        if self.stopped or (
            whole_ms >= _SHORTEST_STOP_MS
            and whole_ms > _TIMES_THE_USUAL_GAP * self.usual_gap_ms
            and self.gaps_seen >= _GAPS_TO_LEARN
            and self.reads_per_ms * gap_ms
            >= (_LEAST_MISSED_IN_A_JAM if jammed else _LEAST_MISSED_READS)
        ):
            earlier = [span for span in self.spans if span[0] != self.last_read_ms]
            self.stopped, self.spans = True, [*earlier, (self.last_read_ms, until_ms)]
