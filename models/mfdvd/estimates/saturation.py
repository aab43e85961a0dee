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
    distinct_reads: int
    coverage: float
    slowdown: float


def saturation(flow: float, delay: float, critical: CriticalLoad) -> float:
    # In gridlock the flow goes on falling after the index has hit its cap, and the load with it.
    # So each doubling of the critical delay counts for at least one critical load.
    floor = math.log2(delay / critical.critical_delay)
    return max(flow * delay / critical.critical_load, floor)


def mean_saturation(parts: Sequence[Part], usual_flow: float, critical: CriticalLoad) -> float:
    """Take a long window part by part: a jam and its clearing do not average out.

    `usual_flow` is the whole window's, corrected. It stands in for a part with too few cameras.
    """
    total = 0.0
    for share, distinct_reads, coverage, slowdown in parts:
        flow = distinct_reads / coverage / share if coverage >= LOWEST_COVERAGE else usual_flow
        total += share * saturation(flow, slowdown, critical)
    return total


def jam_slowdown(loads: Sequence[CriticalLoad]) -> float:
    """Return the slowdown from which the saturation is at least 1, whatever the cameras say."""
    return 2 * max((load.critical_delay for load in loads), default=USUAL_CRITICAL_DELAY)
