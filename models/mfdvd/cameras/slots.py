"""Slots: a cheap record of when, within a step, a camera had reads."""

import numpy as np

from mfdvd.labels import Labels
from mfdvd.timebase import Ints

# A step is cut into this many slots, and a bit says whether each had a read.
SLOTS = 60


def slots_of(times_ms: Ints, step_ms: int) -> Ints:
    """Return each time's slot within its step, as a bit."""
    return 1 << (times_ms % step_ms * SLOTS // step_ms)


def slots_until(time_ms: int, end_ms: int, step_ms: int) -> int:
    """Return the slots of a step up to the one that holds this time, which is before its end."""
    return (1 << max((time_ms - end_ms + step_ms) * SLOTS // step_ms + 1, 0)) - 1


def merged_slots(slots: Ints, cameras: Labels) -> Ints:
    """Return, for each camera, all the slots of its rows."""
    merged = np.zeros(len(cameras.names), np.int64)
    np.bitwise_or.at(merged, cameras.codes, slots)
    return merged
