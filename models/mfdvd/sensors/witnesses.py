"""Let the flow, the journeys and the feed check each other.

The history shows how the three go together, and how far they scatter. The feed is held against the
journeys, and the flow against the journeys' drag. Each step's departure is taken in units of the
history's tolerance. What exceeds one unit is added to a doubt, and what falls short of it is taken
off, down to 0 (Page's CUSUM). So a passing departure costs nothing, a lasting one is soon sure, and
a witness is trusted again only once it has agreed for a while. Where there is nothing to compare,
the doubt stays as it is.

Two witnesses that differ cannot say which is wrong. The journeys are the city's own vehicles, so
they outweigh the feed, unless they contradict themselves and the feed does not. The flow is never
replaced, since wet roads and darkness slow the same traffic too. It only widens the interval.
"""

import math
from typing import NamedTuple

import numpy as np

from mfdvd.model import Agreement, Journeys
from mfdvd.paper.delay import HIGHEST_INDEX
from mfdvd.running_sums import Fading, RunningSums
from mfdvd.sensors.drag import DRAINING_MS, Drag, FlowCheck
from mfdvd.sensors.feed_faults import SLOT_MS, lag_minutes
from mfdvd.timebase import HOUR_MS, MINUTE_MS

# A doubt is sure after this long at twice the tolerance. No departure counts for more than thrice.
_FEED_SURE_MS, _FLOW_SURE_MS, _MOST_DEPARTURE = 15 * MINUTE_MS, 2 * HOUR_MS, 3.0
_MOST_DOUBT = 1.5
# The feed's tolerance lies beyond the history's edges by this, and half the way between them.
_FEED_MARGIN = 0.1
_KEPT_SLOTS = 72
_FEED, _TOO_FEW, _TOO_MANY = range(3)
_FLOW_MEMORY_MS = 30 * MINUTE_MS


class Trust(NamedTuple):
    """What the witnesses make of each other."""

    # From -1, where the journeys alone give the slowdown, to 1, where the feed alone does.
    lean: float = 0.0
    # By how much the feed's times are later than those of the reads, where they are out of step.
    lag_minutes: int = 0
    # The vehicles that the journeys imply, over those counted, where the two are surely apart.
    flow_factor: float = 1.0


class Testimony(NamedTuple):
    """The feed's newest slowdown, and the journey delay of the last ten minutes."""

    feed: float | None
    journey_delay: float | None
    # None where it cannot be compared with the history's.
    drag: Drag | None
    feed_is_idle: bool
    plates_are_odd: bool


class Witnesses:
    def __init__(
        self, agreement: Agreement, journeys: Journeys, shares: list[float], running: RunningSums
    ) -> None:
        self._agreement, self._journeys, self._step_ms = agreement, journeys, running.step_ms
        self._flow = agreement.flow and FlowCheck(agreement.flow, shares)
        if self._flow:
            sums = running.values("excess", 2).reshape(2, 1)
            self._excess = Fading(sums, running.step_ms, _FLOW_MEMORY_MS)
        self._feeds = np.array(agreement.feeds)
        self._below, self._above = np.array(agreement.below), np.array(agreement.above)
        self._doubts = running.values("doubts", 3)
        # The number of the newest slot, and the lag that was found then.
        self._clock = running.values("slots", 2)
        # For each slot, the newest first: the feed's slowdown and the journey delay, or 0.
        self._past = running.values("slowdowns", 2 * _KEPT_SLOTS).reshape(2, -1)

    def step(self, end_ms: int, told: Testimony) -> Trust:
        if told.feed and (delay := told.journey_delay):
            # A sample tells of the minutes before it, so it may go with the last slot's journeys.
            journeys, delays = self._journeys, sorted([delay, self._past.item(1, 0) or delay])
            low, high = map(journeys.usual_feed, map(journeys.slowdown, delays))
            self._doubt(_FEED, self._feed_departure(told.feed, low, high), 1 / _FEED_SURE_MS)
        self._remember(end_ms // SLOT_MS, told.feed or 0, told.journey_delay or 0)
        lag = int(self._clock.item(1))
        # The say moves by degrees, so that saturation does not jump.
        lean = -1.0 if lag else -min(max(2 * self._doubts.item(_FEED) - 1, 0), 1)
        if told.plates_are_odd and told.feed and not (told.feed_is_idle or lag):
            lean = -lean
        return Trust(lean, lag, self._flow_factor(told))

    def _feed_departure(self, feed: float, low: float, high: float) -> float:
        """The journeys call for a feed between `low` and `high`."""
        # In gridlock the journeys go on slowing after the feed has reached the top of its scale.
        low = min(low, HIGHEST_INDEX)
        nearest = low if feed < low else high
        below = float(np.interp(nearest, self._feeds, self._below))
        above = float(np.interp(nearest, self._feeds, self._above))
        beyond = math.log(low / feed) - below if feed < low else math.log(feed / high) - above
        return beyond / (_FEED_MARGIN + max(below + above, 0) / 2)

    def _flow_factor(self, told: Testimony) -> float:
        if not (self._flow and (usual := self._agreement.flow)):
            return 1.0
        before = float(self._past[1, : DRAINING_MS // SLOT_MS].max())
        found = told.drag and self._flow.excess(told.drag, max(told.journey_delay or 0, before))
        if found:
            excess, sureness = found
            self._excess.add(excess * sureness, sureness)
            # So that the doubt goes as the log odds of twice the tolerance, against no departure.
            weight = 2 * usual.tolerance**2 * sureness / usual.scatter
            for which, departure in ((_TOO_FEW, excess), (_TOO_MANY, -excess)):
                self._doubt(which, departure / usual.tolerance, weight / _FLOW_SURE_MS)
        if max(self._doubts.item(_TOO_FEW), self._doubts.item(_TOO_MANY)) < 1:
            return 1.0
        total, sureness = self._excess.values.ravel().tolist()
        return max(1 + float(total / sureness), 0.1)

    def _doubt(self, which: int, departure: float, per_ms: float) -> None:
        pace = min(per_ms * self._step_ms, 0.5)
        more = pace * (min(max(departure, 0), _MOST_DEPARTURE) - 1)
        self._doubts[which] = min(max(self._doubts.item(which) + more, 0), _MOST_DOUBT)

    def _remember(self, slot: int, feed: float, delay: float) -> None:
        if (passed := min(slot - int(self._clock.item(0)), _KEPT_SLOTS)) > 0:
            self._past[:, passed:] = self._past[:, :-passed].copy()
            self._past[:, :passed] = 0
            self._past[:, 0] = feed, delay
            feeds, delays = self._past[:, ::-1]
            self._clock[:] = slot, lag_minutes(feeds, delays, int(self._clock[1]))
