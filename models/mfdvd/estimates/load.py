"""The flow and the slowdown of a window's parts. `fit`, `replay` and a worker all ask here.

The slowdown is the geometric mean of the feed's and the journeys'. The two measure different
things, and the history shows which feed goes with which journeys. Where one is missing, it is
taken from the other by that line. Where they are lastingly apart, the slowdown leans to one of
them, as witnesses.py decides.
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


def slowdown_of(part: Part, journeys: Journeys | None, lean: float = 0.0) -> Slowdown | None:
    """At a `lean` of -1 the feed has no say. At 1 it has all, where it reports."""
    if not journeys:
        return Slowdown(part.feed, "feed") if part.feed else None
    feed = None if lean == -1 else part.feed
    by_feed = feed and math.sqrt(feed * journeys.slowdown_at_feed(feed))
    if not part.journey_delay or (by_feed and lean == 1):
        return Slowdown(by_feed, "feed") if by_feed else None
    timed = journeys.slowdown(part.journey_delay)
    usual = journeys.usual_feed(timed)
    by_journeys = math.sqrt(timed * usual)
    if not (feed and by_feed):
        return Slowdown(by_journeys, "journeys")
    # It takes some minutes to doubt a feed. Until then, this bounds the harm that it can do.
    feed = min(max(feed, usual / journeys.feed_reach), usual * journeys.feed_reach)
    both, alone = math.sqrt(timed * feed), by_feed if lean > 0 else by_journeys
    return Slowdown(both * math.pow(alone / both, abs(lean)), "both")


def slowdowns_of(
    parts: Sequence[Part], journeys: Journeys | None, lean: float = 0.0
) -> list[float]:
    """Empty if the newest part has none. An earlier one can borrow the others' mean."""
    found = [slowdown_of(part, journeys, lean) for part in parts]
    if not (found and found[-1]):
        return []
    mean = fmean(own.value for own in found if own)
    return [own.value if own else mean for own in found]
