"""Bring the legs of cameras that deliver late into the journey delay.

A plate must be followed in order of time, so the journeys of the present lack the late cameras.
While those matter, the plates are followed a second time, some minutes behind and with all reads.
The two delays of that earlier step show what the late cameras would have changed.
"""

import math

import numpy as np

from mfdvd.model import Journeys
from mfdvd.running_sums import RunningSums
from mfdvd.sensors.evidence import Evidence
from mfdvd.sensors.journey_delay import JourneyDelay, StepDelay
from mfdvd.timebase import MINUTE_MS, Mask

_BEHIND_MS, _MEMORY_MS = 6 * MINUTE_MS, 4 * MINUTE_MS
# At first only short legs end, which would make the second delay read low.
_SETTLING_MS = 10 * MINUTE_MS
_PRIOR_WEIGHT = 0.5


def steps_behind(step_ms: int) -> int:
    return -(-_BEHIND_MS // step_ms)


class LateDelay:
    def __init__(self, journeys: Journeys, running: RunningSums) -> None:
        self._running, self.behind = running, steps_behind(running.step_ms)
        self._delay = JourneyDelay(journeys, running, "late ")
        # For each recent step: the delay of the timely legs, and the factor that it was given.
        self._recent = running.values("timely", 2 * self.behind + 2).reshape(-1, 2)
        self._followed_ms = running.values("followed", 1)

    def step(
        self, timely: StepDelay, behind: Evidence | None, out_of_line: Mask, silent: Mask
    ) -> tuple[float, float]:
        """Return the factors for this step's delay, and for the one given to the step behind."""
        self._recent[1:] = self._recent[:-1].copy()
        (then, given), whole = self._recent[-1].tolist(), math.nan
        self._followed_ms[0] = self._followed_ms[0] + self._running.step_ms if behind else 0
        if behind:
            none = np.zeros(len(silent))
            whole = self._delay.step(behind, out_of_line, silent, none, none).timed
        known = self._followed_ms[0] > _SETTLING_MS and then > 0 and whole > 0
        seen = np.array([math.log(whole / then), 1] if known else [0.0, 0.0])
        total, weight = self._running.add("late factor", seen, _MEMORY_MS).tolist()
        factor = math.exp(total / (weight + _PRIOR_WEIGHT))
        self._recent[0] = timely.timed if timely.timed > 0 else 0, factor
        return factor, whole / then / given if known else 1.0
