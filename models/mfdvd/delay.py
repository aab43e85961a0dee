"""D(t): the mean congestion index of a window."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from mfdvd.labels import Labels
from mfdvd.timebase import MINUTE_MS, Floats, Ints, Mask

HOLD_MS = 30 * MINUTE_MS
LOWEST_INDEX, HIGHEST_INDEX = 1.0, 10.0

STATUSES = ("free", "slow", "congested", "heavy")
STATUS_TABLES = {
    "low": (1.125, 1.625, 2.5, 4.25),
    "median": (1.25, 1.75, 3.0, 5.0),
    "high": (1.375, 1.875, 3.5, 6.0),
}


@dataclass(frozen=True)
class HeldSamples:
    """Congestion samples in time order, each holding over `[start_ms, until_ms)`."""

    segments: Labels
    start_ms: Ints
    until_ms: Ints
    index: Floats

    @classmethod
    def of(cls, segments: Labels, times_ms: Ints, index: Floats) -> "HeldSamples":
        """Take samples in any order. Of a segment's samples at one time, the highest holds."""
        order = np.lexsort((index, times_ms, segments.codes))
        codes, start_ms = segments.codes[order], times_ms[order]
        until_ms = start_ms + HOLD_MS
        followed = np.flatnonzero(codes[:-1] == codes[1:])
        until_ms[followed] = np.minimum(until_ms[followed], start_ms[followed + 1])
        clipped = index[order].clip(LOWEST_INDEX, HIGHEST_INDEX)
        held = cls(segments.take(order), start_ms, until_ms, clipped)
        return held._take(np.argsort(start_ms, kind="stable"))

    def on(self, segments: Collection[str] | None) -> "HeldSamples":
        """Keep these segments' samples. None keeps all."""
        return self if segments is None else self._take(self.segments.rows_among(segments))

    def delay(self, start_ms: int, end_ms: int) -> tuple[float | None, int]:
        """Return D over `[start_ms, end_ms)`, and the number of segments that it rests on."""
        near = slice(*self.start_ms.searchsorted([start_ms - HOLD_MS, end_ms]))
        held_ms = np.minimum(self.until_ms[near], end_ms) - np.maximum(
            self.start_ms[near], start_ms
        )
        held_ms = np.maximum(held_ms, 0)
        codes = self.segments.codes[near]
        total_ms = np.bincount(codes, held_ms)
        holding = total_ms > 0
        means = np.bincount(codes, held_ms * self.index[near])[holding] / total_ms[holding]
        if not len(means):
            return None, 0
        # fsum gives the same bits in any order of segments, so live and offline agree.
        return round(math.fsum(means.tolist()) / len(means), 6), len(means)

    def _take(self, rows: Ints | Mask) -> "HeldSamples":
        return HeldSamples(
            self.segments.take(rows), self.start_ms[rows], self.until_ms[rows], self.index[rows]
        )
