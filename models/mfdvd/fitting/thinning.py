"""Learn from the history how the volume falls when cameras go dark."""

import math

import numpy as np

from mfdvd.history import Reads
from mfdvd.timebase import MINUTE_MS

_WORKING_SHARE = 0.7


def learn_thinning(reads: Reads, minutes: int) -> float | None:
    """Return the exponent of `adjusted_volume`, or None if no vehicle is read twice in a window.

    With cameras dropped at random, a vehicle is missed only if all that saw it are among them.
    """
    window = reads.times_ms // (minutes * MINUTE_MS)
    cameras = len(reads.cameras.names)
    visits = (window - window[0]) * len(reads.plates.names) + reads.plates.codes
    sightings = np.sort(visits * cameras + reads.cameras.codes)
    visits = sightings[np.diff(sightings, prepend=-1) > 0] // cameras
    seen_by = np.diff(np.flatnonzero(np.diff(visits, prepend=-1, append=-1)))

    repeats = len(reads) / len(seen_by) - 1
    if not repeats:
        return None
    volume_left = float((1 - (1 - _WORKING_SHARE) ** seen_by).sum())
    repeats_left = _WORKING_SHARE * len(reads) / volume_left - 1
    return round(min(max(math.log(repeats_left / repeats, _WORKING_SHARE), 0.0), 3.0), 3)
