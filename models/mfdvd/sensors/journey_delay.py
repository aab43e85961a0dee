"""The journey delay: travel time over free-flow time, from the legs that have just ended.

Each camera's legs keep their usual weight, so that a jam counts though few legs end in it. Behind
a blocked road hardly any end, and those are the lucky ones. So the vehicles that have passed a
camera, and should have reached the next by now, are counted as overdue and raise its delay.
"""

from typing import NamedTuple

import numpy as np

from mfdvd.running_sums import JointSums
from mfdvd.sensors.evidence import JointJourneys, Legs
from mfdvd.timebase import MINUTE_MS, SECOND_MS, Floats, Mask

_MEMORY_MS, _FLOW_MEMORY_MS = 3 * MINUTE_MS // 2, 10 * MINUTE_MS
# A camera's delay holds for this long after its last leg.
_HOLD_MS = 30 * MINUTE_MS
_LEAST_WEIGHT, JAMMED_DELAY = 0.25, 3.0
# A leg counts for no more than this many times its camera's recent delay, and a red light or two.
# The rest is taken for a stop. A jam is soon followed all the same, as each leg raises the limit.
_MOST_GROWTH, _RED_LIGHTS_SECONDS = 3.0, 120.0
# A camera's delay so far counts as this many legs, so that one odd leg cannot set it.
_PRIOR_LEGS = 0.5
# This share of the usual onward legs is surely due, and so many overdue vehicles are chance.
# They are forgotten after this many times a leg's free-flow time, since routes also change.
_SURELY_DUE, _CHANCE_VEHICLES, _OVERDUE_LEGS = 0.85, 10.0, 6


class StepDelay(NamedTuple):
    """By region. Both are NaN with too few legs. `timed` leaves the overdue vehicles out."""

    delay: Floats
    timed: Floats


class JourneyDelay:
    def __init__(self, journeys: JointJourneys, running: JointSums, prefix: str = "") -> None:
        self._cameras, self._step_ms, size = running.cameras, running.step_ms, running.cameras.size
        self._weight, self._gain = journeys.weight, journeys.weight * journeys.gain
        self._whole_gain = self._cameras.sum(self._gain)
        self._from, self._to, legs = journeys.origin, journeys.destination, journeys.legs
        self._shares = shares = legs / np.bincount(self._from, legs, size)[self._from]
        self._onward = shares * journeys.onward[self._from]
        self._fed = legs / np.bincount(self._to, legs, size)[self._to]
        self._leg_seconds = np.bincount(self._from, shares * journeys.free_flow, size).clip(1)
        self._prior = _PRIOR_LEGS * self._leg_seconds
        self._fading = np.exp(-running.step_ms / SECOND_MS / _OVERDUE_LEGS / self._leg_seconds)
        self._delays, self._left_ms = running.by_camera(f"{prefix}delays", 2)
        self._legs = running.fading(f"{prefix}legs", 2, _MEMORY_MS)
        (self._overdue,) = running.by_camera(f"{prefix}overdue vehicles", 1)
        self._due = running.fading(f"{prefix}due", 1, _FLOW_MEMORY_MS)

    def step(
        self, legs: Legs, unusable: Mask, overdue: Floats | float = 0.0, only: Mask | None = None
    ) -> StepDelay:
        """`unusable` cameras are silent or out of line. Those outside `only` stand still."""
        total, size, (origin, _, duration, free_flow, _) = self._cameras.sum, len(unusable), legs
        so_far = np.maximum(self._delays, 1.0)
        longest = (_MOST_GROWTH * so_far)[origin] * free_flow + _RED_LIGHTS_SECONDS
        seconds = np.bincount(origin, np.minimum(duration, np.rint(longest)), size)
        free_seconds = np.bincount(origin, free_flow, size)
        driven, free = self._legs.add(seconds, free_seconds, only=only)
        has_legs = free_seconds > 0.0
        np.putmask(self._delays, has_legs, (driven + self._prior * so_far) / (free + self._prior))
        left_ms = np.maximum(self._left_ms, 0.0) - self._step_ms
        left_ms[has_legs] = _HOLD_MS
        self._left_ms[:] = left_ms if only is None else np.where(only, left_ms, self._left_ms)
        say = (self._left_ms > 0.0).astype(float)
        if np.count_nonzero(unusable):
            # With the next cameras out, the legs that are left are mostly of drivers who stopped.
            lost = np.bincount(self._from, self._shares * unusable[self._to], size)
            say *= np.minimum(np.maximum(3.0 * (1.0 - lost), 0.0), 1.0)
        weights, gain = self._weight * say, total(self._gain * say)
        gain[total(weights) < _LEAST_WEIGHT] = np.nan
        # Where cameras are missing, the rest are scaled by their usual part in the delay.
        scale = self._whole_gain / gain
        timed = np.maximum(1.0 + total(weights * (self._delays - 1.0)) * scale, 1.0)
        return StepDelay(timed + total(weights * overdue) * scale, timed)

    def slow(self) -> Mask:
        """Return the cameras with a jam on the way to them, or on the way from them."""
        before = np.bincount(self._to, self._fed * self._delays[self._from], len(self._delays))
        slow: Mask = np.maximum(self._delays, before) > JAMMED_DELAY
        return slow

    def overdue(self, onward: Floats, passed: Floats, reading: Floats) -> Floats:
        """Return each camera's overdue vehicles, over those that its legs hold in free flow.

        `onward` are its legs that ended, `passed` its real plates, and `reading` its chance of
        reading one.
        """
        due = passed * np.bincount(self._from, self._onward * reading[self._to], len(passed))
        overdue = self._overdue * self._fading + _SURELY_DUE * due - onward
        np.maximum(overdue, 0.0, out=self._overdue)
        (lately,) = self._due.add(due)
        under_way = lately * self._leg_seconds * SECOND_MS / _FLOW_MEMORY_MS
        beyond_chance = np.maximum(self._overdue - _CHANCE_VEHICLES, 0.0)
        shares: Floats = beyond_chance / (under_way + _CHANCE_VEHICLES)
        return shares
