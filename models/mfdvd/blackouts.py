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
# A red light can hold a small region for a minute, and a jam for longer. Nothing holds 500 reads.
_TELLING_MS, _TELLING_READS, _TELLING_READS_IN_A_JAM = MINUTE_MS, 50, 500
_RATE_MEMORY_MS = 10 * MINUTE_MS
# A feed may always come in bursts. Its first few gaps show what is usual.
_GAPS_TO_LEARN, _TIMES_THE_USUAL_GAP = 4, 2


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


def _runs_of_ones(bits: int) -> Iterator[tuple[int, int]]:
    while bits:
        lowest = bits & -bits
        carried = bits + lowest
        yield lowest.bit_length() - 1, (carried & -carried).bit_length() - 1
        bits &= carried


class Hints(NamedTuple):
    """A step is `overdue` if it was closed by the wall clock, and no later read vouches for it."""

    slots: int
    jammed: bool
    overdue: bool


@dataclass
class Pulse:
    """A region's recent rate of reads, and its blackouts, as plain JSON values."""

    reads_per_ms: float = 0.0
    # The end of the last step with a read, and of its last slot with one.
    heard_ms: int = 0
    last_read_ms: int = 0
    usual_gap_ms: float = 0.0
    gaps_seen: int = 0
    stopped: bool = False
    blackouts: list[tuple[int, int]] = field(default_factory=list)

    def elapsed_ms(self, end_ms: int, step_ms: int) -> int:
        """How long the reads of this step took to gather."""
        return step_ms if self.stopped or not self.heard_ms else end_ms - self.heard_ms

    def step(self, end_ms: int, step_ms: int, reads: float, hints: Hints) -> None:
        slots, jammed, overdue = hints
        elapsed_ms, start_ms = self.elapsed_ms(end_ms, step_ms), end_ms - step_ms
        if reads and not self.heard_ms:
            self.reads_per_ms = reads / step_ms
        self.usual_gap_ms *= math.exp(-step_ms / HOUR_MS)
        for first, after in _runs_of_ones(slots if reads else 0):
            self._end_gap(start_ms + first * step_ms // SLOTS, jammed)
            # Between neighbouring slots lies a gap of no length.
            self.gaps_seen = min(self.gaps_seen + after - first - 1, _GAPS_TO_LEARN)
            self.last_read_ms = start_ms + after * step_ms // SLOTS
        self._judge_gap(end_ms, jammed, 0 if overdue else _TELLING_MS)
        if reads:
            weight = -math.expm1(-elapsed_ms / _RATE_MEMORY_MS)
            self.reads_per_ms += (reads / elapsed_ms - self.reads_per_ms) * weight
            self.heard_ms = end_ms

    def lost_share(self, start_ms: int, end_ms: int) -> float:
        """Return how much of the span lies in blackouts. It ends with the latest step."""
        lost_ms = sum(max(until - max(since, start_ms), 0) for since, until in self.blackouts)
        return lost_ms / (end_ms - start_ms)

    def forget(self, until_ms: int) -> None:
        self.blackouts = [span for span in self.blackouts if span[1] > until_ms]

    def _end_gap(self, at_ms: int, jammed: bool) -> None:
        if not self.last_read_ms:
            return
        self._judge_gap(at_ms, jammed, _TELLING_MS)
        gap_ms: float = at_ms - self.last_read_ms
        if self.stopped:  # One blackout teaches little, but a rhythm of them is soon learnt.
            gap_ms = min(gap_ms, max(2 * self.usual_gap_ms, _TELLING_MS / 2))
        self.usual_gap_ms = max(self.usual_gap_ms, gap_ms)
        self.gaps_seen, self.stopped = min(self.gaps_seen + 1, _GAPS_TO_LEARN), False

    def _judge_gap(self, until_ms: int, jammed: bool, least_ms: int) -> None:
        gap_ms = until_ms - self.last_read_ms
        if self.stopped or (
            gap_ms >= least_ms
            and gap_ms > _TIMES_THE_USUAL_GAP * self.usual_gap_ms
            and self.gaps_seen >= _GAPS_TO_LEARN
            and self.reads_per_ms * gap_ms
            >= (_TELLING_READS_IN_A_JAM if jammed else _TELLING_READS)
        ):
            earlier = [span for span in self.blackouts if span[0] != self.last_read_ms]
            self.stopped, self.blackouts = True, [*earlier, (self.last_read_ms, until_ms)]
