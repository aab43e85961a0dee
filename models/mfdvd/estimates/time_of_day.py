"""Even out mornings and evenings.

Cameras see some roads and directions only. Where traffic is tidal, they may catch far more of it in
the evening than in the morning, with no more vehicles on the road.
"""

import math
from zoneinfo import ZoneInfo

import numpy as np

from mfdvd.timebase import Floats, Ints, local_time

# Local hours, and how much of an evening each is.
_HOURS, _EVENING_SHARES = (0, 4, 11, 15, 24), (1, 0, 0, 1, 1)


def evening_shares(minutes_of_day: Ints | int) -> Floats:
    """Return 0 for the morning and 1 for the evening, with a slope between them."""
    return np.asarray(np.interp(np.divide(minutes_of_day, 60), _HOURS, _EVENING_SHARES))


def time_of_day_factor(evening: float, time_ms: int, timezone: str) -> float:
    """Return what a load is divided by at this time."""
    local = local_time(time_ms, ZoneInfo(timezone))
    return math.pow(evening, float(evening_shares(60 * local.hour + local.minute)) - 0.5)
