"""Notice a feed that tells of the same jams as the journeys, but at another time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mfdvd.timebase import MINUTE_MS, Floats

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
