"""The flow and the slowdown of a window's parts. `fit`, `replay` and a worker all ask here.

The slowdown is the geometric mean of the feed's and the journeys'. The two measure different
things, and the history shows which feed goes with which journeys. Where one is missing, it is
taken from the other by that line.
"""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Literal, NamedTuple

from mfdvd.model import Journeys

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
    # The logarithm of the feed over its line, where there are both.
    apart: float = 0.0


def slowdown_of(part: Part, journeys: Journeys | None) -> Slowdown | None:
    if not journeys:
        return Slowdown(part.feed, "feed") if part.feed else None
    if not part.journey_delay:
        if not part.feed:
            return None
        return Slowdown(math.sqrt(part.feed * journeys.slowdown_at_feed(part.feed)), "feed")
    timed = journeys.slowdown(part.journey_delay)
    usual = journeys.usual_feed(timed)
    if not part.feed:
        return Slowdown(math.sqrt(timed * usual), "journeys")
    # The journeys are the city's own vehicles, timed just now, so a feed has only so much say.
    # Leaving it out beyond that would make saturation jump.
    feed = min(max(part.feed, usual / journeys.feed_reach), usual * journeys.feed_reach)
    return Slowdown(math.sqrt(timed * feed), "both", math.log(part.feed / usual))


def slowdowns_of(parts: Sequence[Part], journeys: Journeys | None) -> list[float]:
    """Empty if the newest part has none. An earlier one can borrow the others' mean."""
    found = [slowdown_of(part, journeys) for part in parts]
    if not (found and found[-1]):
        return []
    mean = fmean(own.value for own in found if own)
    return [own.value if own else mean for own in found]
