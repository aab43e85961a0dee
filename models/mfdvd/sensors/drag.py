"""The drag at each camera: how much ordinary traffic slows the legs from it, with its flow.

Long before a road jams, each further vehicle slows the others a little. So the drag tells roughly
how many vehicles pass, whether the cameras read them or not. A leg's time is capped close to free
flow, so that a stop or one blocked road counts for little.
"""

import math
from typing import NamedTuple

import numpy as np

from mfdvd.model import FlowAgreement
from mfdvd.running_sums import JointSums
from mfdvd.sensors.evidence import Legs
from mfdvd.timebase import MINUTE_MS, Floats

_MEMORY_MS = 10 * MINUTE_MS
# After a jam, its last queues raise the drag for this long.
DRAINING_MS = 60 * MINUTE_MS
# A leg's time over its free-flow time is held between these.
_QUICKEST, _SLOWEST = 0.8, 1.35
# Sums of whole numbers are the same in any order.
_UNITS = 1000
# However many legs there are, the drag tells the flow no better than this.
_LEAST_ERROR = 0.04
# A camera is deserted below this much of its usual share. The second is a share of all reads.
_DESERTED, _MOST_DESERTED = 0.2, 0.05


class Drag(NamedTuple):
    """By camera: its recent legs, their mean drag, and the vehicles that pass it in a minute."""

    legs: Floats
    drag: Floats
    flow: Floats


class RecentDrag:
    def __init__(self, running: JointSums) -> None:
        self._sums, step_ms = running.fading("drag", 3, _MEMORY_MS), running.step_ms
        self._a_minute = -math.expm1(-step_ms / _MEMORY_MS) * MINUTE_MS / step_ms

    def step(self, legs: Legs, passed: Floats) -> Drag:
        """Add a step's legs and vehicles to the recent ones."""
        # A drive that skipped a camera is smoother than its two legs were.
        direct = (legs.timed_by == legs.origin).astype(float)
        ratios = np.floor(float(_UNITS) * legs.duration / legs.free_flow)
        capped = np.minimum(np.maximum(ratios, _QUICKEST * _UNITS), _SLOWEST * _UNITS)
        sums = [np.bincount(legs.origin, own, len(passed)) for own in (direct, direct * capped)]
        count, total, flow = self._sums.add(*sums, passed)
        return Drag(count.copy(), total / _UNITS / (count + 1e-9), flow * self._a_minute)


class FlowCheck:
    def __init__(self, usual: FlowAgreement, shares: list[float]) -> None:
        self._usual = usual
        self._base, self._slope, self._weight = np.array([usual.base, usual.slope, usual.weight])
        self._shares = np.array(shares)
        self._effect = self._slope.clip(0) * self._shares

    def excess(self, drag: Drag, journey_delay: float) -> tuple[float, float] | None:
        """Return the share of further vehicles that would explain the drag, and 1 / its variance.

        None at night, when nobody is slowed, and in a jam, when the drag no longer tells the flow.
        `journey_delay` is the highest of the last `DRAINING_MS`.
        """
        flow, usual = float(drag.flow.sum()), self._usual
        if not journey_delay or journey_delay > usual.most_delay or flow < usual.least_flow:
            return None
        # Where roads may be closed, drivers take ways that the history did not show.
        if self._shares[drag.flow < _DESERTED * flow * self._shares].sum() > _MOST_DESERTED:
            return None
        root = np.sqrt(drag.legs * self._weight)
        effects = root * self._effect * flow
        # No camera counts for more than two standard errors, or else for half its flow.
        most = np.maximum(effects / 2, 2)
        errors = (root * (drag.drag - self._base - self._slope * drag.flow)).clip(-most, most)
        sureness = float((effects * effects).sum())
        if not sureness:
            return None
        return float((effects * errors).sum()) / sureness, 1 / (1 / sureness + _LEAST_ERROR**2)
