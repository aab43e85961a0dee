"""Vehicles on the road over the critical number.

By Little's law, the vehicles on the road are their flow times the time that each spends there. So
they go as flow × slowdown, the load, and the unknown share that the cameras see cancels out.
"""

import math
from collections.abc import Sequence

from mfdvd.model import CriticalLoad

# Where no model says better: the critical delay when speed falls in step with density.
USUAL_CRITICAL_DELAY = 2.0


def saturation(flow: float, delay: float, critical: CriticalLoad) -> float:
    level, jam = flow * delay / critical.critical_load, delay / critical.critical_delay
    if critical.spill and jam > 1 and 0 < level < jam:
        # A jam's queues spill into streets with no camera and no feed, so the load counts too few.
        # The truth lies between the load and the slowdown alone.
        level *= math.pow(jam / level, min(jam - 1, 1) * critical.spill)
    return max(level, _at_least(jam))


def _at_least(jam: float) -> float:
    """In gridlock the flow goes on falling after the index has hit its cap, and the load with it.

    So each doubling of the critical delay counts for one critical load.
    """
    return math.log2(jam)


def jam_slowdown(loads: Sequence[CriticalLoad]) -> float:
    """Return the slowdown from which the saturation is at least 1, whatever the cameras say."""
    return 2 * max((load.critical_delay for load in loads), default=USUAL_CRITICAL_DELAY)
