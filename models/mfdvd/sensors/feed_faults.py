"""Notice a feed that is frozen, off its scale, or out of step with the journeys."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mfdvd.paper.delay import (
    ABOVE,
    AMONG_OTHER_CODES,
    FAR_BELOW,
    HOLD_MS,
    HeldSamples,
    SampleHistory,
)
from mfdvd.timebase import MINUTE_MS, Floats, Ints, Mask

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


_FEWEST_SAMPLES = 5
# A share is odd once it exceeds twice the history's by this much. A true gridlock has many above.
_MARGINS = {FAR_BELOW: 0.2, ABOVE: 0.7, AMONG_OTHER_CODES: 0.0}


def usual_shares(samples: SampleHistory) -> tuple[float, float]:
    """Return the shares of a history that lie far below 1, and above 10."""
    counts = np.sum([np.bincount(p.off_scale, minlength=3) for p in samples.pieces()], axis=0)
    shares = (counts / counts.sum()).round(4).tolist()
    return shares[FAR_BELOW], shares[ABOVE]


def is_off_scale(samples: HeldSamples, usual: tuple[float, float], now_ms: Ints) -> Mask:
    """Judge, at each time, the samples of the half hour before."""
    near = samples.between(now_ms.min() - HOLD_MS, now_ms.max())
    odd = np.zeros(len(now_ms), bool)
    if near.off_scale.any():
        first, after = near.times_ms.searchsorted([now_ms - HOLD_MS, now_ms])
        for (how, margin), share in zip(_MARGINS.items(), (*usual, 0), strict=True):
            so_far = np.append(0, (near.off_scale == how).cumsum())
            count = so_far[after] - so_far[first]
            odd |= (count > (2 * share + margin) * (after - first)) & (count >= _FEWEST_SAMPLES)
    return odd


CHECK_ZONES = "check the time zone of both, and whether each follows summer time"
SLOT_MS = 10 * MINUTE_MS
# In slots: the most that is tried either way, and those of a sound feed, which tells of the past.
_MOST_LAG, _SOUND_LAGS = 14, (0, 1)
_LEAST_FAULT_MINUTES, _ROUNDED_MINUTES = 40, 30
_FEWEST_SLOTS = 18
# As a logarithm. A feed that moves less shows no jam.
_LEAST_SPREAD = 0.04
# The shifted journeys must leave at most this share of the feed's variance, and of what those of
# the same time leave.
_MOST_LEFT = 0.3


def lag_minutes(feed: Floats, journeys: Floats, before: int = 0) -> int:
    """Return how much later the feed is, to half an hour, or 0.

    Both are slowdowns of consecutive slots, on any scale, with 0 for none. A lag that was found
    `before` holds until no lag fits better.
    """
    known = feed > 0
    if known.sum() < _FEWEST_SLOTS or (own := np.log(feed[known])).std() < _LEAST_SPREAD:
        return before
    lags = np.arange(_MOST_LAG, -_MOST_LAG - 1, -1)
    shifted = sliding_window_view(np.pad(journeys, _MOST_LAG), len(feed))[:, known]
    counts = (both := shifted > 0).sum(axis=1, keepdims=True)
    x, y = (
        (values - (values * both).sum(axis=1, keepdims=True) / counts.clip(1)) * both
        for values in (np.log(np.where(both, shifted, 1)), own)
    )
    explained = (x * y).sum(axis=1).clip(0) ** 2 / ((x * x).sum(axis=1) + 1e-9)
    # What a shift moves out of sight is not explained.
    left = 1 - explained / (own.var() * len(own))
    minutes, sound = (lags - 1) * SLOT_MS // MINUTE_MS, left[np.isin(lags, _SOUND_LAGS)].min()
    best = int(minutes[left.argmin()])
    if abs(best) >= _LEAST_FAULT_MINUTES and left.min() < _MOST_LEFT * sound:
        return _ROUNDED_MINUTES * round(best / _ROUNDED_MINUTES)
    return before if left[abs(minutes - before) <= _ROUNDED_MINUTES / 2].min() < sound else 0


def in_words(minutes: int) -> str:
    return f"about {abs(minutes)} minutes {'later' if minutes > 0 else 'earlier'} than"
