"""The share of each camera's reads that are a real plate, over its usual share.

A misread plate links to no other read. A plate that is read again further on is surely real, so
those plates show how often a real one comes from another camera. All the camera's reads together
fall short of that by the share that is false.

A change in the routes that people drive can do the same. So a second sign must agree: a misread
plate also skips a gate, misread frames come with repeated ones, and babble swells the count.
"""

import math

import numpy as np

from mfdvd.model import Journeys
from mfdvd.running_sums import RunningSums
from mfdvd.sensors.evidence import Evidence
from mfdvd.sensors.journey_delay import JAMMED_DELAY
from mfdvd.sensors.rates import Rates
from mfdvd.timebase import MINUTE_MS, Floats, Mask

# False reads are taken out from the first of these shares of all reads, and fully from the second.
# Between the last two, they need no second sign.
_BELIEVED_SHARES, _PLAIN_SHARES = (0.015, 0.04), (0.12, 0.18)
# When cameras miss plates, a trip's last read loses its link less often than the others, since it
# has the most cameras before it. The expected links rise by this much of the share that is missed.
_LAST_READS_KEEP = 0.07
_CLEARLY_FALSE, _MOST_UNFED_SHARE = 0.7, 0.3
# In a jam whose legs take this long, plates are forgotten between cameras, and nothing is learnt.
_LONG_LEG_SECONDS, _LEG_MEMORY_MS = 480, 5 * MINUTE_MS
# Up to these, next to none is.
_SHORT_LEG_SECONDS, _SLOW_DELAY = 240, 2.0


class FalseReads:
    def __init__(self, journeys: Journeys, running: RunningSums) -> None:
        self._running, self.legs_are_short = running, True
        self._linked, self._onward_linked = np.array([journeys.linked, journeys.onward_linked])
        self._from, self._to, _, self._legs = np.array(journeys.pairs).T
        self._few_legs = _MOST_UNFED_SHARE * np.bincount(self._to, self._legs, len(self._linked))
        self._real, self._all = (
            Rates(name, running, len(self._linked)) for name in ("real plates", "all plates")
        )

    def fed_by(self, at_work: Mask) -> Mask:
        """Where the cameras before it have stopped, a camera's real plates link to nothing too."""
        fed: Mask = (
            np.bincount(self._to, self._legs * ~at_work[self._from], len(at_work)) <= self._few_legs
        )
        return fed

    def at_most(self) -> Floats:
        return self._all.at_most()

    def step(
        self, evidence: Evidence, heard: Floats, recent: Floats, allowed: Floats, missed: float
    ) -> Floats:
        """Return the true shares. Only cameras that are `heard` add to the evidence.

        `recent` are each camera's reads, and `allowed` the false share that other signs support.
        `missed` is the share of plates that the gates find missing.
        """
        links, legs = evidence.links, evidence.legs
        sums = np.array([len(legs.duration), legs.duration.sum(), legs.free_flow.sum()], float)
        count, seconds, free_flow = self._running.add("leg times", sums, _LEG_MEMORY_MS).tolist()
        self.legs_are_short = seconds <= max(_SHORT_LEG_SECONDS * count, _SLOW_DELAY * free_flow)
        if seconds <= max(_LONG_LEG_SECONDS * count, JAMMED_DELAY * free_flow):
            self._real.add(links.onward_linked * heard, links.onward * self._onward_linked * heard)
            expected = links.passages * self._linked * self._real.rates()
            expected *= 1 + _LAST_READS_KEEP * missed
            self._all.add(links.linked * heard, expected * heard)
        false = 1 - self._all.rates().clip(0.01, 1.2)

        reads, (observed, due) = recent.sum() + 1, self._all.totals()
        lately = ((recent * false).sum() - 1.2 * math.sqrt(reads)) / reads
        steadily = (due - observed - math.sqrt(due)) / (due + 1)
        believed = np.interp(share := max(lately, steadily), _BELIEVED_SHARES, (0, 1))
        false *= np.maximum(believed, self.at_most() < _CLEARLY_FALSE)
        allowed = allowed + np.interp(share, _PLAIN_SHARES, (0, 1))
        true_shares: Floats = 1 - false.clip(-allowed, allowed)
        return true_shares
