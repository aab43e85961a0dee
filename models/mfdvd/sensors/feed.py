"""The region's slowdown, corrected for the segments that have dropped out."""

from dataclasses import dataclass, replace

import numpy as np

from mfdvd.labels import Labels, NameIndex
from mfdvd.model import CongestionKind, Model, Scale, SegmentSet
from mfdvd.paper.delay import (
    HOLD_MS,
    LOWEST_INDEX,
    STATUS_BOUNDS,
    STATUS_SLOWDOWNS,
    UNITS,
    HeldSamples,
)
from mfdvd.timebase import Floats, Ints, Mask

# From a congestion sample to the slowdown that it stands for, and between indices and statuses.
#
# A model's scale is a table of slowdowns at five indices, with straight lines between them.

SCALE_INDICES = (1.0, 1.75, 3.0, 7.0, 10.0)


def scaled(samples: HeldSamples, scale: Scale, fitted_on: CongestionKind | None) -> Floats:
    """Return each sample's slowdown. One of the other kind is first turned into the model's."""
    values = samples.slowdown
    if fitted_on == "status":
        values = np.array(STATUS_SLOWDOWNS)[np.digitize(values, STATUS_BOUNDS)]
    slowdowns: Floats = np.interp(values, SCALE_INDICES, scale.slowdowns)
    if fitted_on != "status":
        statuses = surely_statuses(samples)
        slowdowns[statuses & (values == STATUS_SLOWDOWNS[0])] = scale.free
        slowdowns[statuses & (values == STATUS_SLOWDOWNS[-1])] = scale.heavy
    return slowdowns


def surely_statuses(samples: HeldSamples) -> Mask:
    """The two middle statuses may look just like an index. The first and the last never do."""
    differ: Mask = samples.index != samples.slowdown
    return differ


def surely_indices(samples: HeldSamples) -> Mask:
    return ~surely_statuses(samples) & ~np.isin(samples.index, STATUS_SLOWDOWNS[1:-1])


def of_other_kind(samples: HeldSamples, fitted_on: CongestionKind | None, now_ms: Ints) -> Mask:
    """Return whether, at each time, over a tenth of the recent samples are of the other kind."""
    if fitted_on not in ("index", "status"):
        return np.zeros(len(now_ms), bool)
    near = samples.between(now_ms.min() - HOLD_MS, now_ms.max())
    others = surely_statuses(near) if fitted_on == "index" else surely_indices(near)
    so_far = np.append(0, others.cumsum())
    first, after = near.times_ms.searchsorted([now_ms - HOLD_MS, now_ms])
    many: Mask = 10 * (so_far[after] - so_far[first]) > after - first
    return many


LOWEST_SEGMENT_COVERAGE = 0.5


@dataclass(frozen=True)
class FeedModel:
    """What a model knows of the congestion feed."""

    segments: SegmentSet
    scale: Scale
    kind: CongestionKind | None = None
    off_scale: tuple[float, float] | None = None

    @classmethod
    def of(cls, model: Model) -> "FeedModel | None":
        if not (model.segments and model.scale):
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
        self._highest = max(feed.scale.slowdowns)

    def over(
        self, samples: HeldSamples, starts_ms: Ints, ends_ms: Ints, known_ms: Ints | int
    ) -> Floats:
        """NaN where too few of the usual segments report, by weight or by their part in jams."""
        samples = samples.between(starts_ms.min() - HOLD_MS, ends_ms.max() + HOLD_MS)
        places = self._index.places(samples.segments.names)[samples.segments.codes]
        # In the model's order, so that the sums below have the same bits live and offline.
        listed = replace(samples, segments=Labels(self._index.names, places)).take(places >= 0)
        listed = replace(listed, slowdown=scaled(listed, self._feed.scale, self._feed.kind))
        total, whole_ms = listed.slowdowns(starts_ms, ends_ms, known_ms)
        held_ms, least_ms = whole_ms.astype(float), LOWEST_SEGMENT_COVERAGE * (ends_ms - starts_ms)
        gain = (held_ms * self._gain).sum(axis=1)
        few = (held_ms * self._weight).sum(axis=1) < least_ms * self._usual_presence
        few |= gain < least_ms * self._usual_gain
        excess = (total * self._weight).sum(axis=1) / UNITS - (held_ms * self._base).sum(axis=1)
        slowdowns: Floats = (excess / np.where(few, np.nan, gain)).clip(LOWEST_INDEX, self._highest)
        return slowdowns
