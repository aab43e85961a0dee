"""Vehicles on the road over the critical number.

By Little's law, the vehicles on the road are their flow times the time that each spends there. So
they go as flow × delay, the load, and the unknown share that the cameras see cancels out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mfdvd.cameras.coverage import LOWEST_COVERAGE
from mfdvd.model import CriticalLoad

# Where no model says better: the critical delay when speed falls in step with density.
USUAL_CRITICAL_DELAY = 2.0


class Part(NamedTuple):
    """A stretch of a window, which is `share` of its length."""

    share: float
    distinct_reads: float
    coverage: float
    slowdown: float


def saturation(flow: float, delay: float, critical: CriticalLoad) -> float:
    level, jam = flow * delay / critical.critical_load, delay / critical.critical_delay
    if critical.spill and jam > 1 and 0 < level < jam:
        # A jam's queues spill into streets with no camera and no feed, so the load counts too few.
        # The truth lies between the load and the slowdown alone.
        level *= math.pow(jam / level, min(jam - 1, 1) * critical.spill)
    # In gridlock the flow goes on falling after the index has hit its cap, and the load with it.
    # So each doubling of the critical delay counts for at least one critical load.
    return max(level, math.log2(jam))


def mean_saturation(
    parts: Sequence[Part], usual_flow: float, critical: CriticalLoad, time_of_day: float = 1.0
) -> float:
    """Take a long window part by part: a jam and its clearing do not average out.

    `usual_flow` is the whole window's, corrected. It stands in for a part with too few cameras.
    """
    total = 0.0
    for share, distinct_reads, coverage, slowdown in parts:
        flow = distinct_reads / coverage / share if coverage >= LOWEST_COVERAGE else usual_flow
        total += share * saturation(flow / time_of_day, slowdown, critical)
    return total


def jam_slowdown(loads: Sequence[CriticalLoad]) -> float:
    """Return the slowdown from which the saturation is at least 1, whatever the cameras say."""
    return 2 * max((load.critical_delay for load in loads), default=USUAL_CRITICAL_DELAY)
