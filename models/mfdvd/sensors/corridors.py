"""The delay of each corridor, which is a pair of cameras that many vehicles pass in turn."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfdvd.model import Journeys
from mfdvd.sensors.evidence import Legs
from mfdvd.timebase import HOUR_MS, MINUTE_MS, Floats, Ints

RECENT_MS = 10 * MINUTE_MS
_PER_CAMERA, _MOST, _FEWEST_LEGS = 3, 1500, 3
_SECOND_BITS, _NO_LEGS = 16, np.empty(0, np.int64)


class CorridorDelays(NamedTuple):
    """`delay` is the median leg's time over free flow, so that a stop on the way counts little."""

    delay: Floats
    vehicles_an_hour: Floats


def busiest_pairs(journeys: Journeys) -> list[int]:
    """Return their places among the pairs."""
    legs = np.asarray(journeys.pairs)[:, 3]
    count = min(_PER_CAMERA * len(journeys.weight), _MOST)
    return sorted(np.argsort(-legs, kind="stable")[:count].tolist())


class Corridors:
    """Holds the legs of the last ten minutes. `chosen` are places among the pairs."""

    def __init__(self, journeys: Journeys, chosen: Sequence[int], step_ms: int) -> None:
        pairs = np.asarray(journeys.pairs)[list(chosen)]
        self.origin, self.destination, self.free_flow_seconds, _ = pairs.T
        self._cameras, self._step_ms = len(journeys.weight), step_ms
        self._keys = self.origin * self._cameras + self.destination
        self._is_origin = np.bincount(self.origin, minlength=self._cameras) > 0
        self._steps: deque[tuple[int, Ints]] = deque()

    def note(self, end_ms: int, legs: Legs) -> None:
        # In a large city, few of the cameras begin a corridor.
        rows = np.flatnonzero(self._is_origin[legs.origin])
        pairs = legs.origin[rows] * self._cameras + legs.destination[rows]
        self._steps.append((end_ms, pairs << _SECOND_BITS | legs.duration[rows]))
        while self._steps[0][0] <= end_ms - RECENT_MS:
            self._steps.popleft()

    def delays(self) -> CorridorDelays:
        """The delay is NaN with too few legs."""
        # Sorted by corridor and then by time taken, each corridor's median lies in its middle.
        ordered = np.sort(np.concatenate([_NO_LEGS, *(legs for _, legs in self._steps)]))
        firsts, ends = ordered.searchsorted(np.array([self._keys, self._keys + 1]) << _SECOND_BITS)
        counts = ends - firsts
        medians = np.append(ordered, 0)[(firsts + ends) // 2] % (1 << _SECOND_BITS)
        return CorridorDelays(
            np.where(counts >= _FEWEST_LEGS, (medians / self.free_flow_seconds).clip(1), np.nan),
            counts * HOUR_MS / (max(len(self._steps), 1) * self._step_ms),
        )
