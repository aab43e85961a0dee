"""The delay of each corridor, which is a pair of cameras that many vehicles pass in turn."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfdvd.journeys.evidence import Legs
from mfdvd.model import Journeys
from mfdvd.timebase import HOUR_MS, MINUTE_MS, Floats

RECENT_MS = 10 * MINUTE_MS
_PER_CAMERA, _MOST, _FEWEST_LEGS = 3, 1500, 3


class CorridorDelays(NamedTuple):
    """`delay` is the median leg's time over free flow, so that a stop on the way counts little."""

    delay: Floats
    vehicles_an_hour: Floats


def busiest_pairs(journeys: Journeys) -> list[int]:
    """Return their places among the pairs."""
    legs = np.array([pair[3] for pair in journeys.pairs])
    count = min(_PER_CAMERA * len(journeys.weight), _MOST)
    return sorted(np.argsort(-legs, kind="stable")[:count].tolist())


class Corridors:
    """Holds the legs of the last ten minutes. `chosen` are places among the pairs."""

    def __init__(self, journeys: Journeys, chosen: Sequence[int], step_ms: int) -> None:
        pairs = np.array([journeys.pairs[at] for at in chosen], np.int64).reshape(-1, 4)
        self.origin, self.destination, self.free_flow_seconds, _ = pairs.T
        self._cameras, self._step_ms = len(journeys.weight), step_ms
        self._keys = self.origin * self._cameras + self.destination
        self._steps: deque[tuple[int, Legs]] = deque()

    def note(self, end_ms: int, legs: Legs) -> None:
        self._steps.append((end_ms, legs))
        while self._steps[0][0] <= end_ms - RECENT_MS:
            self._steps.popleft()

    def delays(self) -> CorridorDelays:
        """The delay is NaN with too few legs."""
        origin, destination, seconds, _ = (
            np.hstack([legs for _, legs in self._steps]) if self._steps else np.empty((4, 0), int)
        )
        # Sorted by corridor and then by time taken, each corridor's median lies in its middle.
        ordered = np.sort((origin * self._cameras + destination) << 16 | seconds)
        firsts, ends = (ordered.searchsorted(keys << 16) for keys in (self._keys, self._keys + 1))
        counts, medians = ends - firsts, np.append(ordered, 0)[(firsts + ends) // 2] & 0xFFFF
        return CorridorDelays(
            np.where(counts >= _FEWEST_LEGS, (medians / self.free_flow_seconds).clip(1), np.nan),
            counts * HOUR_MS / (max(len(self._steps), 1) * self._step_ms),
        )
