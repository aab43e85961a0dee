"""The region's slowdown, corrected for the segments that have dropped out."""

from dataclasses import dataclass, replace

import numpy as np

from mfdvd.congestion.integrals import UNITS
from mfdvd.congestion.samples import HIGHEST_INDEX, HOLD_MS, LOWEST_INDEX, HeldSamples
from mfdvd.congestion.scale import scaled
from mfdvd.labels import Labels, NameIndex
from mfdvd.model import CongestionKind, Model, Scale, SegmentSet
from mfdvd.timebase import Floats, Ints

LOWEST_SEGMENT_COVERAGE = 0.5


@dataclass(frozen=True)
class FeedModel:
    """What a model knows of the congestion feed."""

    segments: SegmentSet
    scale: Scale | None = None
    kind: CongestionKind | None = None
    off_scale: tuple[float, float] | None = None

    @classmethod
    def of(cls, model: Model) -> "FeedModel | None":
        if not model.segments:
            return None
        return cls(model.segments, model.scale, model.congestion, model.off_scale)


class Slowdown:
    """Each segment usually runs at `base + gain × the region's slowdown`.

    Solving that for those that report keeps the loss of jam-prone roads from looking like relief.
    """

    def __init__(self, feed: FeedModel) -> None:
        self._feed, segments = feed, feed.segments
        self._index = NameIndex(segments.names)
        self._weight = np.array(segments.weight or [1.0] * len(segments.names))
        self._base, self._gain = self._weight * segments.base, self._weight * segments.gain
        self._usual_presence = float((self._weight * segments.presence).sum())
        self._usual_gain = float((self._gain * segments.presence).sum())
        self._highest = max(feed.scale.slowdowns) if feed.scale else HIGHEST_INDEX

    def over(
        self, samples: HeldSamples, starts_ms: Ints, ends_ms: Ints, known_ms: Ints | int
    ) -> Floats:
        """NaN where too few of the usual segments report, by weight or by their part in jams."""
        samples = samples.between(starts_ms.min() - HOLD_MS, ends_ms.max() + HOLD_MS)
        places = self._index.places(samples.segments.names)[samples.segments.codes]
        # In the model's order, so that the sums below have the same bits live and offline.
        listed = replace(samples, segments=Labels(self._index.names, places)).take(places >= 0)
        if self._feed.scale:
            listed = replace(listed, slowdown=scaled(listed, self._feed.scale, self._feed.kind))
        total, whole_ms = listed.slowdowns(starts_ms, ends_ms, known_ms)
        held_ms, least_ms = whole_ms.astype(float), LOWEST_SEGMENT_COVERAGE * (ends_ms - starts_ms)
        gain = (held_ms * self._gain).sum(axis=1)
        few = (held_ms * self._weight).sum(axis=1) < least_ms * self._usual_presence
        few |= gain < least_ms * self._usual_gain
        excess = (total * self._weight).sum(axis=1) / UNITS - (held_ms * self._base).sum(axis=1)
        slowdowns: Floats = (excess / np.where(few, np.nan, gain)).clip(LOWEST_INDEX, self._highest)
        return slowdowns
