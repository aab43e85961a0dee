"""The region's slowdown, corrected for the segments that have dropped out."""

from dataclasses import replace

import numpy as np

from mfdvd.congestion.integrals import UNITS
from mfdvd.congestion.samples import HIGHEST_INDEX, HOLD_MS, LOWEST_INDEX, HeldSamples
from mfdvd.labels import Labels, NameIndex
from mfdvd.model import SegmentSet
from mfdvd.timebase import Floats, Ints

LOWEST_SEGMENT_COVERAGE = 0.5


class Slowdown:
    """Each segment usually runs at `base + gain × the region's slowdown`.

    Solving that for those that report keeps the loss of jam-prone roads from looking like relief.
    """

    def __init__(self, segments: SegmentSet) -> None:
        self._index = NameIndex(segments.names)
        self._base, self._gain = np.array(segments.base), np.array(segments.gain)
        self._usual_presence = float(np.sum(segments.presence))
        self._usual_gain = float((self._gain * segments.presence).sum())

    def over(
        self, samples: HeldSamples, starts_ms: Ints, ends_ms: Ints, known_ms: Ints | int
    ) -> Floats:
        """NaN where too few of the usual segments report, by number or by their part in jams."""
        samples = samples.between(starts_ms.min() - HOLD_MS, ends_ms.max() + HOLD_MS)
        places = self._index.places(samples.segments.names)[samples.segments.codes]
        # In the model's order, so that the sums below have the same bits live and offline.
        listed = replace(samples, segments=Labels(self._index.names, places)).take(places >= 0)
        total, whole_ms = listed.slowdowns(starts_ms, ends_ms, known_ms)
        held_ms, least_ms = whole_ms.astype(float), LOWEST_SEGMENT_COVERAGE * (ends_ms - starts_ms)
        gain = (held_ms * self._gain).sum(axis=1)
        few = held_ms.sum(axis=1) < least_ms * self._usual_presence
        few |= gain < least_ms * self._usual_gain
        excess = total.sum(axis=1, dtype=float) / UNITS - (held_ms * self._base).sum(axis=1)
        slowdowns: Floats = (excess / np.where(few, np.nan, gain)).clip(LOWEST_INDEX, HIGHEST_INDEX)
        return slowdowns
