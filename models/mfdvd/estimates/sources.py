"""Choose between the feed's slowdown and the journeys', or take both.

Where they fall out, the journeys are believed. They are the city's own vehicles, timed just now.
"""

import math
from typing import Literal, NamedTuple

from mfdvd.congestion.frozen import FROZEN_SAMPLES

Source = Literal["feed", "journeys", "both"]
Trouble = Literal["frozen_feed", "feed_disagrees"]

# Each is a factor between the two slowdowns, and a difference between the saturations they give.
_FROZEN_APART, _CONTRADICTION = (1.12, 0.06), (2.0, 0.35)
# With both above this, either says that the city has tipped.
_SURELY_OVER = 1.1
# With no journeys, a still feed is taken for frozen only in traffic this heavy.
_FROZEN_LEVEL = 0.15


class Choice(NamedTuple):
    slowdown: float | None
    source: Source | None = None
    trouble: Trouble | None = None
    # The logarithm of the factor between the two, where both are used.
    apart: float = 0.0


def choose(feed: float | None, journeys: float | None, still: int, per_slowdown: float) -> Choice:
    """`still` is -1 for a feed that moves. `per_slowdown` turns a slowdown into a saturation."""
    if feed is None:
        return Choice(journeys, "journeys" if journeys else None)
    if journeys is None:
        if still >= FROZEN_SAMPLES and feed * per_slowdown >= _FROZEN_LEVEL:
            return Choice(None, None, "frozen_feed")
        return Choice(feed, "feed")
    low, high = sorted((feed, journeys))

    def are_apart(factor: float, difference: float) -> bool:
        return high > factor * low and (high - low) * per_slowdown > difference

    if still >= 0:
        # At night a sound feed may stand still too, so it is flagged only once it is wrong.
        return Choice(journeys, "journeys", "frozen_feed" if are_apart(*_FROZEN_APART) else None)
    if are_apart(*_CONTRADICTION) and low * per_slowdown < _SURELY_OVER:
        return Choice(journeys, "journeys", "feed_disagrees")
    return Choice(math.sqrt(feed * journeys), "both", apart=math.log(high / low))
