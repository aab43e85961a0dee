"""The drag at each camera: how much ordinary traffic slows the legs from it, with its flow.

Long before a road jams, each further vehicle slows the others a little. So the drag tells roughly
how many vehicles pass, whether the cameras read them or not. A leg's time is capped close to free
flow, so that a stop or one blocked road counts for little.
"""

import math
from typing import NamedTuple

import numpy as np

from mfdvd.journeys.evidence import Legs
from mfdvd.running_sums import RunningSums
from mfdvd.timebase import MINUTE_MS, Floats

_MEMORY_MS = 10 * MINUTE_MS
# A leg's time over its free-flow time is held between these.
_QUICKEST, _SLOWEST = 0.8, 1.35
# Sums of whole numbers are the same in any order.
_UNITS = 1000


class Drag(NamedTuple):
    """By camera: its recent legs, their mean drag, and the vehicles that pass it in a minute."""

    legs: Floats
    drag: Floats
    flow: Floats


def recent_drag(running: RunningSums, legs: Legs, passed: Floats) -> Drag:
    """Add a step's legs and vehicles to the recent ones."""
    # A drive that skipped a camera is smoother than its two legs were.
    origin = legs.origin[direct := legs.timed_by == legs.origin]
    ratios = (_UNITS * legs.duration // legs.free_flow)[direct]
    capped = ratios.clip(_QUICKEST * _UNITS, _SLOWEST * _UNITS)
    sums = np.array([*(np.bincount(origin, own, len(passed)) for own in (None, capped)), passed])
    count, total, flow = running.add("drag", sums, _MEMORY_MS)
    a_minute = -math.expm1(-running.step_ms / _MEMORY_MS) * MINUTE_MS / running.step_ms
    return Drag(count.copy(), total / _UNITS / (count + 1e-9), flow * a_minute)
