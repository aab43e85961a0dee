"""Learn how each road segment's slowdown follows that of its region."""

import numpy as np
import pandas as pd

from mfdvd.congestion.integrals import UNITS
from mfdvd.congestion.samples import FOREVER_MS, SampleHistory, in_runs
from mfdvd.estimates.saturation import jam_slowdown
from mfdvd.measuring.history import History
from mfdvd.model import SegmentSet
from mfdvd.timebase import MINUTE_MS, Floats

_WINDOW_MS = 10 * MINUTE_MS
# A road that history never saw jam still says a little about the region.
_LEAST_GAIN = 0.05
# Draws a gain towards 1 where a segment has few samples, or the region's slowdown hardly moves.
_PRIOR_WEIGHT = 0.1


def learn_segments(samples: SampleHistory, reads: History) -> SegmentSet | None:
    """Learn from the windows that hold these reads. None if no sample tells of them."""
    totals, windows, names = np.zeros((6, 1)), 0, samples.names
    for piece in reads.pieces(_WINDOW_MS):
        starts_ms = pd.unique(piece.times_ms // _WINDOW_MS) * _WINDOW_MS
        for near, starts, ends in in_runs(samples, starts_ms, starts_ms + _WINDOW_MS):
            total, held_ms = near.slowdowns(starts, ends, FOREVER_MS)
            told = held_ms.any(axis=1)
            own = total[told] / np.maximum(held_ms[told], 1) / UNITS
            totals = totals + _sums(own, held_ms[told] / _WINDOW_MS)
            windows += int(told.sum())
    if not windows:
        return None
    seen = sorted(np.flatnonzero(totals[0]).tolist(), key=names.__getitem__)
    presence, weight, regional, own, regional_squared, product = totals[:, seen]

    centre, level = regional / weight, own / weight
    gain = (product - centre * own + _PRIOR_WEIGHT) / (
        regional_squared - centre * regional + _PRIOR_WEIGHT
    )
    gain = np.maximum(gain, _LEAST_GAIN)
    gain /= gain.mean()
    base = level - gain * centre
    return SegmentSet(
        names=[names[code] for code in seen],
        base=(base - base.mean()).round(4).tolist(),
        gain=np.maximum(gain.round(4), 1e-4).tolist(),
        presence=np.maximum((presence / windows).round(4), 1e-4).tolist(),
    )


def _sums(own: Floats, present: Floats) -> Floats:
    """Some windows' part in each segment's regression on the region's slowdown."""
    regional = (own * present).sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
    # In gridlock the indices sit at their cap, which would flatten every line.
    weight = present * np.where(regional < jam_slowdown([]), 1, 1e-6)
    terms = (1, regional, own, regional**2, regional * own)
    sums: Floats = np.sum([present, *(weight * term for term in terms)], axis=1)
    return sums
