"""Notice a feed that sends fresh times with old values."""

import numpy as np

from mfdvd.congestion.samples import HOLD_MS, HeldSamples
from mfdvd.timebase import MINUTE_MS, Ints

# A little over the hold time, so that a feed of 10-minute samples has repeated itself three times.
STILL_MS = HOLD_MS + 10 * MINUTE_MS
_MOST_CHANGING_SHARE = 0.02
# A feed that stands still is frozen only with this many samples above free flow.
FROZEN_SAMPLES = 15


def still_samples(samples: HeldSamples, now_ms: Ints) -> Ints:
    """Return, for each time, -1 if the feed has been moving.

    If it has stood still, return how many of its repeated samples are above free flow.
    """
    near = samples.between(now_ms.min() - STILL_MS, now_ms.max())
    order = near.segments.codes.argsort(kind="stable")
    codes, times_ms, values = near.segments.codes[order], near.times_ms[order], near.slowdown[order]
    follows = np.flatnonzero(codes[1:] == codes[:-1])
    since_ms, until_ms = times_ms[follows], times_ms[follows + 1]
    changed = values[follows] != values[follows + 1]

    def count(rows: np.ndarray) -> Ints:
        """Count the pairs of samples that lie wholly within the span before each time."""
        rows = rows & (until_ms - since_ms < STILL_MS)
        begun = np.sort(until_ms[rows]).searchsorted(now_ms)
        inside: Ints = begun - np.sort(since_ms[rows]).searchsorted(now_ms - STILL_MS)
        return inside

    pairs, changes = count(np.ones(len(follows), bool)), count(changed)
    slow = count(values[follows] > 1)
    # The samples must reach back over most of the span, or a feed that has just begun is still.
    edges = near.times_ms.searchsorted([now_ms - STILL_MS, now_ms - STILL_MS * 5 // 8])
    still = (pairs > 0) & (edges[1] > edges[0]) & (changes <= _MOST_CHANGING_SHARE * slow)
    return np.where(still, slow, -1)
