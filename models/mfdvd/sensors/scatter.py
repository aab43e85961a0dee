"""Whether silent cameras are scattered among the working ones, or stand together.

A vehicle that passes a scattered one is mostly read somewhere else, so few vehicles are lost. When
a whole district goes dark, its vehicles are lost along with its reads. The thinning that a model
learnt on random draws then corrects the volume too little.
"""

import math
from typing import NamedTuple

import numpy as np

from mfdvd.model import Journeys
from mfdvd.running_sums import RunningSums
from mfdvd.sensors.evidence import Links
from mfdvd.timebase import MINUTE_MS, Floats, Mask

_MEMORY_MS = 20 * MINUTE_MS
# A window's plates thin a little less than whole journeys do.
_WINDOW_ALLOWANCE = 0.1


class Silence(NamedTuple):
    """How the silent cameras lie.

    `scatter` is 1 if they are spread at random, and 0 if they form a closed district. `seen` is the
    thinning exponent that the share of linked reads suggests.
    """

    scatter: float = 1.0
    seen: float = 0.0

    def thinning(self, usual: float) -> float:
        """`seen` also moves with the traffic, so it is kept within what `scatter` allows."""
        return min(max(self.seen - _WINDOW_ALLOWANCE, usual * self.scatter), usual)


class Scatter:
    def __init__(self, journeys: Journeys, shares: Floats, running: RunningSums) -> None:
        self._running, self._shares = running, shares / shares.sum()
        self._origin, self._destination, _, legs = np.array(journeys.pairs).T
        self._legs = legs / legs.sum()
        self._linked = min(max(math.fsum(self._shares * journeys.linked), 0.01), 0.99)

    def step(self, silent: Mask, links: Links) -> None:
        if silent.any():
            first, second = silent[self._origin], silent[self._destination]
            leaving, arriving = self._legs[first].sum(), self._legs[second].sum()
            # The usual legs between a silent and a working camera, and what chance would give.
            legs = [self._legs[first != second].sum(), leaving + arriving - 2 * leaving * arriving]
            passages = links.passages.sum()
            counts = [passages, links.linked.sum(), passages * self._shares[silent].sum()]
            self._running.add("scatter", np.array([*legs, *counts]), _MEMORY_MS)

    @property
    def silence(self) -> Silence:
        """It stays after the cameras come back, since windows still cover their silence."""
        mixed, by_chance, passages, linked, lost = self._running.values("scatter", 5).tolist()
        if not (by_chance > 0 and 0 < linked < passages and 0 < lost < passages):
            return Silence()
        odds = linked / (passages - linked) * (1 - self._linked) / self._linked
        return Silence(mixed / by_chance, math.log(odds) / math.log1p(-lost / passages))
