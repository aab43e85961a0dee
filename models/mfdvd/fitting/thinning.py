"""Learn from the history how the volume falls when cameras go silent."""

import math

import numpy as np

from mfdvd.measuring.history import History
from mfdvd.timebase import MINUTE_MS

_WORKING_SHARE = 0.7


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
