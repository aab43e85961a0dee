"""The slowdown that the history's plates show, with hindsight.

The time that vehicles spend between two cameras, summed over all of them, goes as the vehicles on
the road. Over the reads, it goes as the slowdown. This sees a vehicle that is stuck for half an
hour, which a feed's capped index does not, so the feed is calibrated against it.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from mfdvd.journeys.trails import Passages
from mfdvd.timebase import MINUTE_MS, SECOND_MS, Floats, Ints, Mask

WINDOW_MS = 10 * MINUTE_MS
_LEAST_LEGS_PER_READ = 0.1
# Legs are classed by their duration, and each class is this much longer than the last.
_CLASS_RATIO, _CLASSES = 2**0.5, 25
# In light traffic, a leg this many classes above the median, or 8 times it, has a stop in it.
_STOP_CLASSES = 6
_MOST_STOPPED_SHARE = 0.6


class VehicleTime:
    """By each 10-minute window that has reads. Give it all passages before asking it anything."""

    def __init__(self) -> None:
        self._counts: list[pd.Series[int]] = []
        self._tables: list[pd.DataFrame] = []

    def add(self, passages: Passages) -> None:
        until_ms = passages.time * SECOND_MS
        self._counts.append(pd.Series(until_ms // WINDOW_MS).value_counts())
        legs = passages.is_leg()
        since_ms = until_ms[legs] - passages.duration[legs] * SECOND_MS
        self._tables.append(_by_window_and_class(since_ms, until_ms[legs]))

    @cached_property
    def reads(self) -> "pd.Series[int]":
        """By the window's start."""
        counts = pd.concat(self._counts).groupby(level=0).sum()
        return counts.set_axis(counts.index * WINDOW_MS)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return pd.concat(self._tables).groupby(level=0).sum()

    def driving_ms_per_read(self, starts_ms: Ints, light: Mask) -> Floats | None:
        """None where plates seldom recur, or stops hide the driving. `light` are calm windows."""
        legs, time_ms = np.hsplit(
            self._table.reindex(starts_ms // WINDOW_MS).fillna(0).to_numpy(float), 2
        )
        reads, light_legs = self.reads[starts_ms].to_numpy(), legs[light].sum(axis=0)
        if light_legs.sum() <= _LEAST_LEGS_PER_READ * reads[light].sum():
            return None
        median = int(light_legs.cumsum().searchsorted(light_legs.sum() / 2))
        stopped_ms = time_ms[light, median + _STOP_CLASSES :].sum()
        if stopped_ms > _MOST_STOPPED_SHARE * time_ms[light].sum():
            return None
        driving: Floats = time_ms.sum(axis=1) / reads - stopped_ms / reads[light].sum()
        return driving


def _by_window_and_class(since_ms: Ints, until_ms: Ints) -> pd.DataFrame:
    """Return the legs that end in each window, by class, and then the time spent in it."""
    seconds = np.maximum((until_ms - since_ms) / SECOND_MS, 1)
    classes = (np.log(seconds) / np.log(_CLASS_RATIO)).astype(int)
    parts: list[pd.DataFrame] = []
    windows = until_ms // WINDOW_MS
    while len(windows):
        start_ms = np.maximum(since_ms, windows * WINDOW_MS)
        codes, distinct = pd.factorize(windows)
        cells, size = codes * _CLASSES + classes, len(distinct) * _CLASSES
        sums = [np.bincount(cells, minlength=size) * (not parts)]
        sums.append(np.bincount(cells, until_ms - start_ms, size))
        parts.append(pd.DataFrame(np.hstack([s.reshape(-1, _CLASSES) for s in sums]), distinct))
        # What is left of each leg lies in the window before.
        more = start_ms > since_ms
        since_ms, until_ms, classes = since_ms[more], start_ms[more], classes[more]
        windows = windows[more] - 1
    return pd.concat(parts) if parts else pd.DataFrame(np.empty((0, 2 * _CLASSES)))
