"""The region's slowdown, corrected for the segments that have dropped out."""

import numpy as np

from mfdvd.delay import HIGHEST_INDEX, LOWEST_INDEX, HeldSamples
from mfdvd.labels import Roster
from mfdvd.model import SegmentSet

LOWEST_SEGMENT_COVERAGE = 0.5


class Slowdown:
    """Each segment usually runs at `base + gain × the region's slowdown`.

    Solving that for those that report keeps the loss of jam-prone roads from looking like relief.
    """

    def __init__(self, segments: SegmentSet) -> None:
        self._roster = Roster(segments.names)
        self._base, self._gain = np.array(segments.base), np.array(segments.gain)
        self._usual_presence = float(np.sum(segments.presence))
        self._usual_gain = float((self._gain * segments.presence).sum())

    def over(self, samples: HeldSamples, start_ms: int, end_ms: int, known_ms: int) -> float | None:
        """None if too few of the usual segments report, by number or by their part in jams."""
        means, present = (
            self._roster.arrange(samples.segments.names, values)
            for values in samples.slowdowns(start_ms, end_ms, known_ms)
        )
        gain = (present * self._gain).sum()
        if (
            present.sum() < LOWEST_SEGMENT_COVERAGE * self._usual_presence
            or gain < LOWEST_SEGMENT_COVERAGE * self._usual_gain
        ):
            return None
        slowdown = float((present * (means - self._base)).sum() / gain)
        return min(max(slowdown, LOWEST_INDEX), HIGHEST_INDEX)
