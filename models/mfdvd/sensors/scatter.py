"""Whether silent cameras are scattered among the working ones, or stand together.

A vehicle that passes a scattered one is mostly read somewhere else, so few vehicles are lost. When
a whole district goes dark, its vehicles are lost along with its reads. The thinning that a model
learnt on random draws then corrects the volume too little.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfdvd.model import CameraSet
from mfdvd.running_sums import JointSums
from mfdvd.sensors.evidence import JointJourneys, Links
from mfdvd.timebase import MINUTE_MS, Mask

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
    def __init__(
        self, regions: Sequence[CameraSet], journeys: JointJourneys, running: JointSums
    ) -> None:
        self._cameras = cameras = running.cameras
        self._journeys, pairs = journeys, journeys.pairs
        shares = np.hstack([np.array(own.shares) for own in regions])
        self._shares = shares / cameras.each(cameras.sum(shares))
        self._legs = journeys.legs / pairs.each(pairs.tally(journeys.legs))
        linked = self._shares * journeys.linked
        self._linked = [min(max(math.fsum(linked[own]), 0.01), 0.99) for own in cameras.slices]
        self._sums = running.fading_by_region("scatter", 5, _MEMORY_MS)
        # By region. It stays after the cameras come back, since windows still cover their silence.
        self.silences = self._silences()

    def step(self, silent: Mask, links: Links) -> None:
        if not np.count_nonzero(silent):
            return
        cameras, pairs = self._cameras, self._journeys.pairs
        first, second = silent[self._journeys.origin], silent[self._journeys.destination]
        leaving, arriving = pairs.sum(self._legs, first), pairs.sum(self._legs, second)
        # The usual legs between a silent and a working camera, and what chance would give.
        legs = pairs.sum(self._legs, first != second), leaving + arriving - 2 * leaving * arriving
        passages = cameras.tally(links.passages)
        counts = passages, cameras.tally(links.linked), passages * cameras.sum(self._shares, silent)
        self._sums.add(*legs, *counts, only=cameras.any(silent))
        self.silences = self._silences()

    def _silences(self) -> list[Silence]:
        return list(map(_silence, self._sums.values.T.tolist(), self._linked))


def _silence(sums: list[float], usually_linked: float) -> Silence:
    mixed, by_chance, passages, linked, lost = sums
    if not (by_chance > 0 and 0 < linked < passages and 0 < lost < passages):
        return Silence()
    odds = linked / (passages - linked) * (1 - usually_linked) / usually_linked
    return Silence(mixed / by_chance, math.log(odds) / math.log1p(-lost / passages))
