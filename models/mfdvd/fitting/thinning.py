"""Learn from the history how the volume falls when cameras go silent."""

import math

import numpy as np
import pandas as pd

from mfdvd.measuring.history import FilteredHistory, History
from mfdvd.timebase import HOUR_MS, MINUTE_MS

_WORKING_SHARE, _MOST_FAULTY_SHARE, _FAULTY_FROM = 0.7, 0.65, 0.06


def sound_hours(reads: History, windows: pd.DataFrame) -> History:
    """Leave out the hours with a window whose cameras were faulty, unless few are left."""
    corrected = abs(windows["passed"] - windows["true"]) + windows["false"]
    faulty = corrected > _FAULTY_FROM * windows["passed"]
    faulty = faulty.groupby((windows["end_ms"] - 1) // HOUR_MS).any()
    if not 0 < faulty.mean() < _MOST_FAULTY_SHARE:
        return reads
    hours = faulty.index[faulty].to_numpy()
    return FilteredHistory(reads, lambda own: own.take(~np.isin(own.times_ms // HOUR_MS, hours)))


def learn_thinning(reads: History, minutes: int) -> float | None:
    """Return the exponent of `adjusted_volume`, or None if no vehicle is read twice in a window.

    With cameras dropped at random, a vehicle is missed only if all that saw it are among them.
    """
    count, volume, volume_left = 0, 0, 0.0
    for piece in reads.pieces(minutes * MINUTE_MS):
        keys = np.sort(piece.visits(minutes * MINUTE_MS) + piece.cameras.codes)
        visits = keys[np.diff(keys, prepend=-1) > 0] // len(piece.cameras.names)
        seen_by = np.diff(np.flatnonzero(np.diff(visits, prepend=-1, append=-1)))
        count += len(piece)
        volume += len(seen_by)
        volume_left += float((1 - (1 - _WORKING_SHARE) ** seen_by).sum())

    repeats = count / volume - 1
    if not repeats:
        return None
    repeats_left = _WORKING_SHARE * count / volume_left - 1
    return round(min(max(math.log(repeats_left / repeats, _WORKING_SHARE), 0.0), 3.0), 3)
