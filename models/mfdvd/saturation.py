"""Vehicles on the road over the critical number.

By Little's law, the vehicles on the road are their flow times the time that each spends there. So
they go as flow × slowdown, the load, and the unknown share that the cameras see cancels out.
"""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Literal, NamedTuple

from mfdvd.model import CriticalLoad, Journeys

# The flow and the slowdown of a window's parts. `fit`, `replay` and a worker all ask here.
#
# The slowdown is the geometric mean of the feed's and the journeys'. The two measure different
# things, and the history shows which feed goes with which journeys. Where one is missing, it is
# taken from the other by that line. Where they are lastingly apart, the slowdown leans to one of
# them, as sensors/witnesses.py decides.

Source = Literal["feed", "journeys", "both"]


class Part(NamedTuple):
    """A stretch of a window, which is `share` of its length. `flow` is scaled to the whole."""

    share: float
    flow: float
    feed: float | None = None
    journey_delay: float | None = None


class Slowdown(NamedTuple):
    value: float
    source: Source


def slowdown_of(part: Part, journeys: Journeys | None, lean: float = 0.0) -> Slowdown | None:
    """At a `lean` of -1 the feed has no say. At 1 it has all, where it reports."""
    if not journeys:
        return Slowdown(part.feed, "feed") if part.feed else None
    feed = None if lean == -1 else part.feed
    if not part.journey_delay or (feed and lean == 1):
        return Slowdown(_by_feed(feed, journeys), "feed") if feed else None
    timed = journeys.slowdown(part.journey_delay)
    usual = journeys.usual_feed(timed)
    if not feed:
        return Slowdown(math.sqrt(timed * usual), "journeys")
    # It takes some minutes to doubt a feed. Until then, this bounds the harm that it can do.
    reach = journeys.feed_reach
    both = math.sqrt(timed * min(max(feed, usual / reach), usual * reach))
    if lean:
        alone = _by_feed(feed, journeys) if lean > 0 else math.sqrt(timed * usual)
        both *= math.pow(alone / both, abs(lean))
    return Slowdown(both, "both")


def _by_feed(feed: float, journeys: Journeys) -> float:
    return math.sqrt(feed * journeys.slowdown_at_feed(feed))


def slowdowns_of(
    parts: Sequence[Part], journeys: Journeys | None, lean: float = 0.0
) -> list[float]:
    """Empty if the newest part has none. An earlier one can borrow the others' mean."""
    found = [slowdown_of(part, journeys, lean) for part in parts]
    if not (found and found[-1]):
        return []
    known = [own.value for own in found if own]
    return known if all(found) else [own.value if own else fmean(known) for own in found]


# The 90% interval of a saturation.
#
# Each source of doubt is the logarithm of a factor. They are taken as independent, and so add up as
# the root of the sum of their squares.

# Past this the load follows the vehicles less and less well.
_JAMMED, _JAM_DOUBT = 1.5, 0.4


def interval(
    lowest: float, highest: float, load: CriticalLoad, *doubts: float
) -> tuple[float, float] | None:
    """Hold the `lowest` and the `highest` reading. `doubts` are about this window's data.

    None for a model that does not know its own error.
    """
    if load.error is None or load.low is None or load.high is None:
        return None

    def width(level: float, critical: float) -> float:
        in_jam = _JAM_DOUBT * math.log(max(level / _JAMMED, 1))
        return math.hypot(load.error or 0, in_jam, math.log(critical / load.critical_load), *doubts)

    return lowest / math.exp(width(lowest, load.high)), highest * math.exp(width(highest, load.low))


# Where no model says better: the critical delay when speed falls in step with density.
USUAL_CRITICAL_DELAY = 2.0


def saturation(flow: float, delay: float, critical: CriticalLoad) -> float:
    level, jam = flow * delay / critical.critical_load, delay / critical.critical_delay
    if critical.spill and jam > 1 and 0 < level < jam:
        # A jam's queues spill into streets with no camera and no feed, so the load counts too few.
        # The truth lies between the load and the slowdown alone.
        level *= math.pow(jam / level, min(jam - 1, 1) * critical.spill)
    return least if (least := _at_least(jam)) > level else level


def _at_least(jam: float) -> float:
    """In gridlock the flow goes on falling after the index has hit its cap, and the load with it.

    So each doubling of the critical delay counts for one critical load.
    """
    return math.log2(jam)


def jam_slowdown(loads: Sequence[CriticalLoad]) -> float:
    """Return the slowdown from which the saturation is at least 1, whatever the cameras say."""
    return 2 * max((load.critical_delay for load in loads), default=USUAL_CRITICAL_DELAY)
