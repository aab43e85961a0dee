"""The share of each camera's reads that are a real plate, over its usual share.

A misread plate links to no other read. A plate that is read again further on is surely real, so
those plates show how often a real one comes from another camera. All the camera's reads together
fall short of that by the share that is false.

A change in the routes that people drive can do the same. So a second sign must agree: a misread
plate also skips a triple, misread frames come with repeated ones, and babble swells the count.
"""

import numpy as np

from mfdvd.running_sums import JointSums
from mfdvd.sensors.evidence import Evidence, JointJourneys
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
_LONG_LEG_SECONDS, _LEG_MEMORY_MS = 480.0, 5 * MINUTE_MS
# Up to these, next to none is.
_SHORT_LEG_SECONDS, _SLOW_DELAY = 240.0, 2.0


class FalseReads:
    def __init__(self, journeys: JointJourneys, running: JointSums) -> None:
        self._cameras, self._journeys = running.cameras, journeys
        legs_to = np.bincount(journeys.destination, journeys.legs, running.cameras.size)
        self._few_legs = _MOST_UNFED_SHARE * legs_to
        self._real, self._all = Rates("real plates", running), Rates("all plates", running)
        self._leg_times = running.fading_by_region("leg times", 3, _LEG_MEMORY_MS)
        # As of the last step: by region, and the highest true share that is likely, by camera.
        self.legs_are_short: Mask = np.ones(running.cameras.count, bool)
        self.at_most = self._all.at_most()

    def fed(self, stopped: Mask) -> Mask:
        """Where the cameras before it have stopped, a camera's real plates link to nothing too."""
        pairs = self._journeys
        lost = np.bincount(pairs.destination, pairs.legs * stopped[pairs.origin], len(stopped))
        fed: Mask = lost <= self._few_legs
        return fed

    def step(
        self, evidence: Evidence, heard: Floats, recent: Floats, allowed: Floats, missed: Floats
    ) -> Floats:
        """Return the true shares. Only cameras that are `heard` add to the evidence.

        `recent` are each camera's reads, and `allowed` the false share that other signs support.
        `missed` is the share of each region's plates that the triples find missing.
        """
        total, each = self._cameras.sum, self._cameras.each
        links, usual, only = evidence.links, self._journeys, self._learning(evidence)
        onward = links.onward * usual.onward_linked
        self._real.add(links.onward_linked * heard, onward * heard, only)
        expected = links.passages * usual.linked * self._real.rates()
        expected *= each(1.0 + _LAST_READS_KEEP * missed)
        self._all.add(links.linked * heard, expected * heard, only)
        false = 1.0 - np.minimum(np.maximum(self._all.rates(), 0.01), 1.2)
        self.at_most = self._all.at_most()

        reads, (observed, due) = total(recent) + 1.0, self._all.totals()
        lately = (total(recent * false) - 1.2 * np.sqrt(reads)) / reads
        share = np.maximum(lately, (due - observed - np.sqrt(due)) / (due + 1.0))
        believed = each(np.interp(share, _BELIEVED_SHARES, (0.0, 1.0)))
        believed[self.at_most < _CLEARLY_FALSE] = 1.0
        allowed = allowed + each(np.interp(share, _PLAIN_SHARES, (0.0, 1.0)))
        true_shares: Floats = 1.0 - np.minimum(np.maximum(false * believed, -allowed), allowed)
        return true_shares

    def _learning(self, evidence: Evidence) -> Mask | None:
        """Return the cameras of the regions whose legs are short enough, or None for all."""
        count, seconds, free = self._leg_times.add(*evidence.leg_totals)
        self.legs_are_short = seconds <= np.maximum(_SHORT_LEG_SECONDS * count, _SLOW_DELAY * free)
        if np.count_nonzero(self.legs_are_short) == len(count):
            return None
        longest = np.maximum(_LONG_LEG_SECONDS * count, JAMMED_DELAY * free)
        return self._cameras.each(seconds <= longest)
