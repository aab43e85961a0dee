"""One pass over a history's plates, which keeps counts alone and nothing of any one vehicle."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mfdvd.fitting.options import Options
from mfdvd.labels import NameIndex
from mfdvd.measuring.history import History
from mfdvd.sensors.trails import NONE, Passages, Trails
from mfdvd.timebase import MINUTE_MS, SECOND_MS, Floats, Ints

# Durations are counted in classes, this many to each doubling.
CLASSES_PER_DOUBLING, CLASSES = 8, 128
# A larger tally drops what it has seen only once.
_MOST_KEYS = 300_000


class Tally:
    """How often each key came up on each day."""

    def __init__(self) -> None:
        self._days: dict[int, pd.Series[int]] = {}

    def add(self, day: int, keys: Ints) -> None:
        distinct, numbers = np.unique(keys, return_counts=True)
        counts = pd.Series(numbers, distinct)
        if day in self._days:
            counts = counts.add(self._days[day], fill_value=0).astype(int)
        self._days[day] = counts[counts > 1] if len(counts) > _MOST_KEYS else counts

    def total(self) -> "pd.Series[int]":
        return pd.concat(self._days.values()).groupby(level=0).sum()

    def by_day(self, days: Ints, keys: Ints) -> Floats:
        nothing = pd.Series([], dtype=int)
        rows = [self._days.get(day, nothing).reindex(keys, fill_value=0) for day in days.tolist()]
        return np.array(rows, float)


class JourneyCounts:
    """A camera is its place among the names, and several are the digits of one key."""

    def __init__(self, reads: History, names: Sequence[str], options: Options) -> None:
        self.cameras = len(names)
        # Legs by (origin, destination, class of duration), and by (origin, destination).
        self.durations, self.pairs = Tally(), Tally()
        # Those that follow another leg, by the same and by (first, third, middle).
        self.chained, self.triples = Tally(), Tally()
        self._linked, self._onward = Tally(), Tally()
        passed, unread = Tally(), Tally()
        index, trails, days, since_ms = NameIndex(names), Trails(), set(), 0
        for piece in reads.pieces(MINUTE_MS):
            cameras = index.places(piece.cameras.names)[piece.cameras.codes]
            passages = trails.follow(piece.vehicles, cameras, piece.times_ms // SECOND_MS)
            on = options.local(passages.time * SECOND_MS)[0]
            for day in pd.unique(on).tolist():
                days.add(day)
                passed.add(day, (own := passages.take(on == day)).camera)
                self._add_legs(day, own)
            seen = reads.unread_between(since_ms, since_ms := int(piece.times_ms[-1]) + 1)
            cameras, on = index.places(seen.cameras.names), options.local(seen.times_ms)[0]
            for day in pd.unique(on).tolist():
                unread.add(day, cameras[seen.cameras.codes[on == day]])
        self.days: Ints = np.array(sorted(days))
        # These are indexed by [day, camera].
        self.passages = passed.by_day(self.days, np.arange(self.cameras))
        self.linked = self._linked.by_day(self.days, np.arange(self.cameras))
        self.onward = self._onward.by_day(self.days, np.arange(self.cameras))
        self.unread = unread.by_day(self.days, np.arange(self.cameras))

    def _add_legs(self, day: int, passages: Passages) -> None:
        _, camera, origin, duration, earlier, _ = passages.take(passages.is_leg())
        pairs = origin * self.cameras + camera
        classes = np.log2(duration.clip(1)) * CLASSES_PER_DOUBLING
        self.durations.add(0, pairs * CLASSES + classes.astype(np.int64))
        self.pairs.add(day, pairs)
        self.chained.add(day, pairs[earlier != NONE])
        self._linked.add(day, camera)
        self._onward.add(day, origin)
        triples = (earlier * self.cameras + camera) * self.cameras + origin
        self.triples.add(day, triples[earlier != NONE])
