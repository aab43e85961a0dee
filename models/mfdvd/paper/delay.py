"""D(t), the mean congestion index of a window, and each segment's slowdown in it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mfdvd.labels import Labels
from mfdvd.timebase import DAY_MS, MINUTE_MS, Floats, Ints, Mask

# Integrals over time of the samples on each segment, for many spans at once.
#
# They are whole numbers. So a span has the same integral whatever else is asked with it, and a
# worker that closes one step agrees to the last bit with a replay that closes hundreds.

# Values count in billionths. A day of the highest index then still fits in 64 bits.
UNITS = 10**9


class Integrals(NamedTuple):
    """Indexed by [span, segment]. `total` is in `UNITS` × ms, over the `held_ms` with a value."""

    total: Ints
    held_ms: Ints


class SegmentSeries:
    """Takes samples in time order. None reaches further than `hold_ms` from its own time."""

    def __init__(self, segments: Labels, times_ms: Ints, values: Floats, hold_ms: int) -> None:
        self._codes, self._sample_times_ms, self._hold_ms = segments.codes, times_ms, hold_ms
        # The segments' series lie end to end, with a blank sample from long ago around each.
        counts = segments.counts()
        self._blanks = (counts + 1).cumsum() - counts - 1
        order = segments.codes.argsort(kind="stable")
        places = np.arange(len(order)) + segments.codes[order] + 1
        self._times_ms = np.full(len(order) + len(counts) + 1, -2 * hold_ms)
        self._values = np.zeros_like(self._times_ms)
        self._times_ms[places], self._values[places] = (
            times_ms[order],
            np.rint(values * UNITS)[order],
        )
        self._gaps_ms = np.diff(self._times_ms, prepend=0).clip(0, hold_ms)

    def forwards(self, starts_ms: Ints, ends_ms: Ints) -> Integrals:
        """A sample holds from its time until the next."""
        moments_ms, (starts, ends) = _distinct(starts_ms, ends_ms)
        running = self._onwards(moments_ms, self._latest(moments_ms), np.roll(self._values, 1))
        return Integrals(*(values[ends] - values[starts] for values in running))

    def backwards(self, starts_ms: Ints, ends_ms: Ints, known_ms: Ints) -> Integrals:
        """A sample holds back to the one before. The last before `known_ms` also holds forwards."""
        moments_ms, (starts, ends, known) = _distinct(starts_ms, ends_ms, known_ms)
        latest = self._latest(moments_ms)
        onwards = self._onwards(moments_ms, latest, self._values)
        following = latest + 1
        to_come_ms = np.minimum(
            self._times_ms[following] - moments_ms[:, None], self._gaps_ms[following]
        )
        hindsight = (
            (self._values * self._gaps_ms).cumsum()[following]
            - self._values[following] * to_come_ms,
            self._gaps_ms.cumsum()[following] - to_come_ms,
        )
        # Spans share their ends, so each pair of a moment and a time of knowing is looked at once.
        count = len(moments_ms)
        pairs, (starts, ends) = _distinct(starts * count + known, ends * count + known)
        moments, known = np.divmod(pairs, count)
        is_newest, integrals = latest[moments] == latest[known], []
        for on, back in zip(onwards, hindsight, strict=True):
            running = np.where(is_newest, on[moments], back[moments])
            integrals.append(running[ends] - running[starts])
        return Integrals(*integrals)

    def _latest(self, moments_ms: Ints) -> Ints:
        """Return the place of each segment's last sample before each moment."""
        width = len(self._blanks)
        cells = moments_ms.searchsorted(self._sample_times_ms, side="right") * width + self._codes
        news = np.bincount(cells, minlength=(len(moments_ms) + 1) * width)
        latest: Ints = news.reshape(len(moments_ms) + 1, width)[:-1].cumsum(axis=0) + self._blanks
        return latest

    def _onwards(self, moments_ms: Ints, latest: Ints, in_gaps: Ints) -> Integrals:
        """Running integrals, if each latest sample holds on. They may wrap, but not differences."""
        since_ms = np.minimum(moments_ms[:, None] - self._times_ms[latest], self._hold_ms)
        return Integrals(
            (in_gaps * self._gaps_ms).cumsum()[latest] + self._values[latest] * since_ms,
            self._gaps_ms.cumsum()[latest] + since_ms,
        )


def _distinct(*times_ms: Ints) -> tuple[Ints, Ints]:
    moments_ms, places = np.unique(np.concatenate(times_ms), return_inverse=True)
    return moments_ms, places.reshape(len(times_ms), -1)


HOLD_MS = 30 * MINUTE_MS
LOWEST_INDEX, HIGHEST_INDEX = 1.0, 10.0
# Traffic is seldom this much quicker than free flow. Many such indices are on another scale.
IMPLAUSIBLE_BELOW = 0.75
# Why a sample does not look like an index or a status of ours.
ON_SCALE, FAR_BELOW, ABOVE, AMONG_OTHER_CODES = range(4)

STATUSES = ("free", "slow", "congested", "heavy")
# The indices at which the statuses after the first begin.
STATUS_BOUNDS = (1.5, 2.0, 4.0)
STATUS_TABLES = {
    "low": (1.125, 1.625, 2.5, 4.25),
    "median": (1.25, 1.75, 3.0, 5.0),
    "high": (1.375, 1.875, 3.5, 6.0),
}
# Most free roads are near 1, not in the middle of their band. The others are at their middles.
STATUS_SLOWDOWNS = (1.0, 1.75, 3.0, 7.0)

# A time after all others. Samples that are known until then are known with hindsight.
FOREVER_MS = int(np.iinfo(np.int64).max)

_DELAY_UNITS = 10**6
_CELLS_AT_ONCE, _FEWEST_COLUMNS = 50_000, 200


class SampleHistory(Protocol):
    """Samples that need not all be in memory. All that it gives has the same names of segments."""

    @property
    def names(self) -> Sequence[str]: ...

    def on(self, segments: Collection[str] | None) -> "SampleHistory":
        """Keep these segments' samples. None keeps all."""

    def during(self, start_ms: int, end_ms: int) -> "HeldSamples":
        """Return at least the samples within `HOLD_MS` of this span. It is quickest in order."""

    def pieces(self) -> Iterator["HeldSamples"]:
        """Yield every sample once. No piece is empty."""


@dataclass(frozen=True)
class HeldSamples:
    """Congestion samples in time order. Its methods take many spans `[start, end)` at once.

    `slowdown` is the index, except that a status has its value from `STATUS_SLOWDOWNS`.
    """

    segments: Labels
    times_ms: Ints
    index: Floats
    slowdown: Floats
    off_scale: Ints

    @classmethod
    def of(cls, segments: Labels, times_ms: Ints, index: Floats, slowdown: Floats) -> "HeldSamples":
        """Take samples in any order. Of a segment's samples at one time, the highest holds."""
        order = np.lexsort((segments.codes, times_ms))
        repeated = (np.diff(segments.codes[order]) == 0) & (np.diff(times_ms[order]) == 0)
        if repeated.any():
            order = np.lexsort((slowdown, index, segments.codes, times_ms))
        off_scale = FAR_BELOW * (index < IMPLAUSIBLE_BELOW) + ABOVE * (index > HIGHEST_INDEX)
        index, slowdown = (values.clip(LOWEST_INDEX, HIGHEST_INDEX) for values in (index, slowdown))
        held = cls(segments, times_ms, index, slowdown, off_scale)
        return held.take(np.delete(order, np.flatnonzero(repeated)))

    @property
    def names(self) -> Sequence[str]:
        return self.segments.names

    def on(self, segments: Collection[str] | None) -> "HeldSamples":
        return self if segments is None else self.take(self.segments.rows_among(segments))

    def during(self, start_ms: int, end_ms: int) -> "HeldSamples":
        return self

    def pieces(self) -> Iterator["HeldSamples"]:
        if len(self.times_ms):
            yield self

    def delays(self, starts_ms: Ints, ends_ms: Ints) -> tuple[Floats, Ints]:
        """Return each span's D, or NaN, and the number of segments that it rests on."""
        near = self.between(starts_ms.min() - HOLD_MS, ends_ms.max())
        series = SegmentSeries(near.segments.used(), near.times_ms, near.index, HOLD_MS)
        total, held_ms = series.forwards(starts_ms, ends_ms)
        # Whole numbers have the same sum in any order of segments, so live and offline agree.
        means = np.rint(total / np.maximum(held_ms, 1)).sum(axis=1)
        counts = np.count_nonzero(held_ms, axis=1)
        with np.errstate(invalid="ignore"):
            return np.rint(means / (counts * (UNITS // _DELAY_UNITS))) / _DELAY_UNITS, counts

    def slowdowns(self, starts_ms: Ints, ends_ms: Ints, known_ms: Ints | int) -> Integrals:
        """Return the integrals of each segment's slowdown. None from `known_ms` on is looked at.

        A sample tells of the time that led up to it, so here it counts backwards, and only the
        newest also holds forwards.
        """
        known_ms = np.minimum(known_ms, ends_ms + HOLD_MS)
        near = self.between(starts_ms.min() - HOLD_MS, known_ms.max())
        series = SegmentSeries(near.segments, near.times_ms, near.slowdown, HOLD_MS)
        return series.backwards(starts_ms, ends_ms, known_ms)

    def newest(self, now_ms: int) -> Floats:
        """Return the slowdown that holds on each segment, in the order of `names`, or NaN."""
        near, values = self.between(now_ms - HOLD_MS, now_ms), np.full(len(self.names), np.nan)
        codes, from_the_end = np.unique(near.segments.codes[::-1], return_index=True)
        values[codes] = near.slowdown[::-1][from_the_end]
        return values

    def ages_ms(self, now_ms: Ints) -> Ints:
        """Return the time since the newest sample before now, or the hold time if that is less."""
        times_ms = np.append(-HOLD_MS, self.between(now_ms.min() - HOLD_MS, now_ms.max()).times_ms)
        ages_ms: Ints = np.minimum(now_ms - times_ms[times_ms.searchsorted(now_ms) - 1], HOLD_MS)
        return ages_ms

    def between(self, start_ms: int, end_ms: int) -> "HeldSamples":
        return self.take(slice(*self.times_ms.searchsorted([start_ms, end_ms])))

    def take(self, rows: Ints | Mask | slice) -> "HeldSamples":
        values = self.index[rows], self.slowdown[rows], self.off_scale[rows]
        return HeldSamples(self.segments.take(rows), self.times_ms[rows], *values)


def in_runs(
    samples: SampleHistory, starts_ms: Ints, ends_ms: Ints
) -> Iterator[tuple[HeldSamples, Ints, Ints]]:
    """Yield spans that are in order of their ends, some at a time, each run with its samples."""
    first = 0
    while first < len(ends_ms):
        next_day = int(ends_ms.searchsorted(ends_ms[first] + DAY_MS))
        after = min(first + spans_at_once(len(samples.names)), next_day)
        starts, ends = starts_ms[first:after], ends_ms[first:after]
        yield samples.during(starts.min(), ends[-1]), starts, ends
        first = after


def spans_at_once(segments: int) -> int:
    """Enough to outweigh NumPy's overhead, and few enough for the tables to stay in cache."""
    return max(_CELLS_AT_ONCE // max(segments, _FEWEST_COLUMNS), 1)
