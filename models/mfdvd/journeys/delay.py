"""The journey delay: travel time over free-flow time, from the legs that have just ended.

In gridlock few legs end, and those that do are the lucky ones. Two things keep the delay from
reading low then. Each camera's legs keep their usual weight, however few they are. And when far
fewer legs end than begin, the vehicles that are overdue raise the delay.
"""

import math
from typing import NamedTuple

import numpy as np

from mfdvd.journeys.evidence import Evidence
from mfdvd.model import Journeys
from mfdvd.running_sums import RunningSums
from mfdvd.timebase import MINUTE_MS, Floats, Mask

_MEMORY_MS, _OVERDUE_MEMORY_MS = 3 * MINUTE_MS // 2, 5 * MINUTE_MS
# A camera's delay holds for this long after its last leg.
_HOLD_MS = 30 * MINUTE_MS
_LEAST_WEIGHT = 0.25
# A leg counts for no more than this many times its camera's recent delay, and a red light or two.
# The rest is taken for a stop. A jam is soon followed all the same, as each leg raises the limit.
_MOST_GROWTH, _RED_LIGHTS_SECONDS = 3, 120
# Vehicles are overdue once the legs that end are fewer than this share of those expected.
_OVERDUE_BELOW, _CHANCE_LEGS, _MOST_OVERDUE_FACTOR = 0.85, 30, 3.0


class StepDelay(NamedTuple):
    """`typical` is the geometric mean over the cameras. Both are NaN with too few legs."""

    delay: float = math.nan
    typical: float = math.nan
    # The factor in `delay` for vehicles that are overdue.
    overdue: float = 1.0


class JourneyDelay:
    def __init__(self, journeys: Journeys, running: RunningSums, prefix: str = "") -> None:
        self._running, self._prefix = running, prefix
        self._weight = np.array(journeys.weight) / math.fsum(journeys.weight)
        self._gain, self._onward = self._weight * journeys.gain, np.array(journeys.onward)

    def step(self, evidence: Evidence, wrong_clocks: Mask, traceable: Floats) -> StepDelay:
        """`traceable` are each camera's passages whose next one the cameras would show."""
        cameras = len(self._weight)
        origin, _, duration, free_flow, _ = evidence.legs.without(wrong_clocks)
        delays, left_ms = self._running.values(f"{self._prefix}delays", 2 * cameras).reshape(2, -1)
        longest = _MOST_GROWTH * np.maximum(delays, 1)[origin] * free_flow + _RED_LIGHTS_SECONDS
        times = (np.minimum(duration, np.rint(longest)), free_flow)
        sums = np.array([np.bincount(origin, seconds, cameras) for seconds in times], float)
        driven, free = self._running.add(f"{self._prefix}legs", sums, _MEMORY_MS)
        np.divide(driven, free, out=delays, where=sums[1] > 0)
        left_ms[:] = np.where(sums[1] > 0, _HOLD_MS, left_ms.clip(0) - self._running.step_ms)

        overdue = self._overdue_factor(evidence, traceable)
        known = left_ms > 0
        weights = self._weight[known]
        if (weight := weights.sum()) < _LEAST_WEIGHT:
            return StepDelay()
        # Where cameras are missing, the rest are scaled by their usual part in the delay.
        excess = (weights * (delays[known] - 1)).sum() / self._gain[known].sum() * self._gain.sum()
        typical = math.exp((weights * np.log(delays[known].clip(1))).sum() / weight)
        return StepDelay(max(1 + float(excess), 1.0) * overdue, typical, overdue)

    def _overdue_factor(self, evidence: Evidence, traceable: Floats) -> float:
        counts = np.array([evidence.links.onward.sum(), (traceable * self._onward).sum()])
        ended, expected = self._running.add(
            f"{self._prefix}overdue", counts, _OVERDUE_MEMORY_MS
        ).tolist()
        shortfall: float = _OVERDUE_BELOW * expected / (ended + _CHANCE_LEGS)
        return min(max(shortfall * shortfall, 1.0), _MOST_OVERDUE_FACTOR)
