"""Carry the slowdown's trend on from the newest samples to the present.

A sample tells of the minutes before it, so while a jam builds, a held sample runs low, and more so
the older it is. The growth over the last ten minutes makes up for that.
"""

import numpy as np

from mfdvd.timebase import MINUTE_MS, Floats, Ints

TREND_MS = 10 * MINUTE_MS
# The slowdown is taken over this long, now and one trend ago.
PROBE_MS = MINUTE_MS
_CARRIED_SHARE = 0.55


def trend_factors(now: Floats, before: Floats, ages_ms: Ints) -> Floats:
    """Return what the last ten minutes' slowdown is multiplied by. An unknown trend is level."""
    growth = np.nan_to_num(now / before, nan=1).clip(0.5, 2)
    factors: Floats = 1 + _CARRIED_SHARE * (growth - 1) * np.minimum(ages_ms / TREND_MS, 1)
    return factors
