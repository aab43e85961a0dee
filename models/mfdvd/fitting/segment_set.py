"""Learn how each road segment's slowdown follows that of its region."""

import numpy as np

from mfdvd.delay import FOREVER_MS, HeldSamples
from mfdvd.model import SegmentSet
from mfdvd.saturation import jam_slowdown
from mfdvd.timebase import MINUTE_MS, Ints

_WINDOW_MS = 10 * MINUTE_MS
# A road that history never saw jam still says a little about the region.
_LEAST_GAIN = 0.05
# Draws a gain towards 1 where a segment has few samples, or the region's slowdown hardly moves.
_PRIOR_WEIGHT = 0.1


def learn_segments(samples: HeldSamples, times_ms: Ints) -> SegmentSet | None:
    """Learn from the windows that hold these times. None if no sample tells of them."""
    starts_ms = np.unique(times_ms // _WINDOW_MS) * _WINDOW_MS
    windows = [samples.slowdowns(at, at + _WINDOW_MS, FOREVER_MS) for at in starts_ms.tolist()]
    slowdowns, present = (np.array(part) for part in zip(*windows, strict=True))
    if not present.any():
        return None
    slowdowns, present = (part[present.any(axis=1)] for part in (slowdowns, present))
    names = samples.segments.names
    seen = sorted(np.flatnonzero(present.any(axis=0)).tolist(), key=names.__getitem__)
    slowdowns, present = slowdowns[:, seen], present[:, seen]

    regional = np.average(slowdowns, axis=1, weights=present)[:, None]
    # In gridlock the indices sit at their cap, which would flatten every line.
    weights = present * np.where(regional < jam_slowdown([]), 1, 1e-6)
    centre, level = ((weights * v).sum(axis=0) / weights.sum(axis=0) for v in (regional, slowdowns))
    moved = weights * (regional - centre)
    gain = ((moved * slowdowns).sum(axis=0) + _PRIOR_WEIGHT) / (
        (moved * regional).sum(axis=0) + _PRIOR_WEIGHT
    )
    gain = np.maximum(gain, _LEAST_GAIN)
    gain /= gain.mean()
    base = level - gain * centre
    return SegmentSet(
        names=[names[code] for code in seen],
        base=(base - base.mean()).round(4).tolist(),
        gain=np.maximum(gain.round(4), 1e-4).tolist(),
        presence=np.maximum(present.mean(axis=0).round(4), 1e-4).tolist(),
    )
