"""The journey delay: travel time over free-flow time, from the legs that have just ended.

Each camera's legs keep their usual weight, so that a jam counts though few legs end in it. Behind
a blocked road hardly any end, and those are the lucky ones. So the vehicles that have passed a
camera, and should have reached the next by now, are counted as overdue and raise its delay.
"""

import math
from typing import NamedTuple

import numpy as np

from mfdvd.model import Journeys
from mfdvd.running_sums import RunningSums
from mfdvd.sensors.evidence import Evidence
from mfdvd.timebase import MINUTE_MS, SECOND_MS, Floats, Mask

_MEMORY_MS, _FLOW_MEMORY_MS = 3 * MINUTE_MS // 2, 10 * MINUTE_MS
# A camera's delay holds for this long after its last leg.
_HOLD_MS = 30 * MINUTE_MS
_LEAST_WEIGHT, JAMMED_DELAY = 0.25, 3.0
# A leg counts for no more than this many times its camera's recent delay, and a red light or two.
# The rest is taken for a stop. A jam is soon followed all the same, as each leg raises the limit.
_MOST_GROWTH, _RED_LIGHTS_SECONDS = 3, 120
# A camera's delay so far counts as this many legs, so that one odd leg cannot set it.
_PRIOR_LEGS = 0.5
# This share of the usual onward legs is surely due, and so many overdue vehicles are chance.
# They are forgotten after this many times a leg's free-flow time, since routes also change.
_SURELY_DUE, _CHANCE_VEHICLES, _OVERDUE_LEGS = 0.85, 10, 6


class StepDelay(NamedTuple):
    """Both are NaN with too few legs. `timed` leaves the overdue vehicles out."""

    delay: float = math.nan
    timed: float = math.nan


class JourneyDelay:
    def __init__(self, journeys: Journeys, running: RunningSums, prefix: str = "") -> None:
        self._running, self._prefix = running, prefix
        self._weight = np.array(journeys.weight) / math.fsum(journeys.weight)
        self._gain, cameras = self._weight * journeys.gain, len(self._weight)
        self._from, self._to, free_flow, legs = np.array(journeys.pairs).T
        self._shares = shares = legs / np.bincount(self._from, legs, cameras)[self._from]
        self._onward = shares * np.array(journeys.onward)[self._from]
        self._fed = legs / np.bincount(self._to, legs, cameras)[self._to]
        self._leg_seconds = np.bincount(self._from, shares * free_flow, cameras).clip(1)
        self._fading = np.exp(-running.step_ms / SECOND_MS / _OVERDUE_LEGS / self._leg_seconds)

    def step(
        self, evidence: Evidence, out_of_line: Mask, silent: Mask, passed: Floats, reading: Floats
    ) -> StepDelay:
        """`passed` are each camera's real plates, and `reading` its chance of reading one."""
        cameras = len(self._weight)
        origin, _, duration, free_flow, _ = evidence.legs.without(out_of_line)
        delays, left_ms = self._running.values(f"{self._prefix}delays", 2 * cameras).reshape(2, -1)
        so_far = np.maximum(delays, 1)
        longest = _MOST_GROWTH * so_far[origin] * free_flow + _RED_LIGHTS_SECONDS
        times = (np.minimum(duration, np.rint(longest)), free_flow)
        sums = np.array([np.bincount(origin, seconds, cameras) for seconds in times], float)
        driven, free = self._running.add(f"{self._prefix}legs", sums, _MEMORY_MS)
        prior = _PRIOR_LEGS * self._leg_seconds
        np.divide(driven + prior * so_far, free + prior, out=delays, where=sums[1] > 0)
        left_ms[:] = np.where(sums[1] > 0, _HOLD_MS, left_ms.clip(0) - self._running.step_ms)
        overdue = self._overdue(evidence, passed * ~out_of_line, reading * ~out_of_line)
        known = left_ms > 0
        # With the next cameras out, the few legs that are left are mostly of drivers who stopped.
        lost = np.bincount(self._from, self._shares * (out_of_line | silent)[self._to], cameras)
        say = known * (3 * (1 - lost)).clip(0, 1)
        if (weights := self._weight * say).sum() < _LEAST_WEIGHT:
            return StepDelay()
        # Where cameras are missing, the rest are scaled by their usual part in the delay.
        scale = self._gain.sum() / (self._gain * say).sum()
        timed = max(1 + float((weights * (delays - 1)).sum() * scale), 1.0)
        return StepDelay(timed + float((weights * overdue).sum() * scale), timed)

    def slow(self) -> Mask:
        """Return the cameras with a jam on the way to them, or on the way from them."""
        delays = self._running.values(f"{self._prefix}delays", 2 * len(self._weight))
        own = delays[: len(self._weight)]
        before = np.bincount(self._to, self._fed * own[self._from], len(own))
        slow: Mask = np.maximum(own, before) > JAMMED_DELAY
        return slow

    def _overdue(self, evidence: Evidence, passed: Floats, reading: Floats) -> Floats:
        """Return each camera's overdue vehicles, over those that its legs hold in free flow."""
        due = passed * np.bincount(self._from, self._onward * reading[self._to], len(passed))
        overdue = self._running.values(f"{self._prefix}overdue vehicles", len(passed))
        overdue[:] = (overdue * self._fading + _SURELY_DUE * due - evidence.links.onward).clip(0)
        lately = self._running.add(f"{self._prefix}due", due, _FLOW_MEMORY_MS)
        under_way = lately * self._leg_seconds * SECOND_MS / _FLOW_MEMORY_MS
        shares: Floats = (overdue - _CHANCE_VEHICLES).clip(0) / (under_way + _CHANCE_VEHICLES)
        return shares
