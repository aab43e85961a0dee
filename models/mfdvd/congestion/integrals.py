"""Integrals over time of the samples on each segment, for many spans at once.

They are whole numbers. So a span has the same integral whatever else is asked with it, and a worker
that closes one step agrees to the last bit with a replay that closes hundreds.
"""

from typing import NamedTuple

import numpy as np

from mfdvd.labels import Labels
from mfdvd.timebase import Floats, Ints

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
        newest = latest[known]
        at_start, at_end = latest[starts] == newest, latest[ends] == newest
        return Integrals(
            *(
                np.where(at_end, on[ends], back[ends])
                - np.where(at_start, on[starts], back[starts])
                for on, back in zip(onwards, hindsight, strict=True)
            )
        )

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
