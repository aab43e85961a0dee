"""The saturation of this minute, for controllers.

A window's saturation is its mean, and so lags by half the window. This one takes the flow of the
last few minutes and the newest slowdown. That slowdown lags too, since a journey is seen only once
it ends and a sample tells of the minutes before it. So part of its recent growth is carried on.
"""

from mfdvd.measuring.measurement import Measurement
from mfdvd.model import CriticalLoad, Model
from mfdvd.saturation import Part, saturation, slowdown_of

# The power of the journeys' growth that is carried on, and the most that it counts for.
_CARRIED, _MOST_GROWTH = 0.3, 2.0
_DIGITS = 4


def saturation_now(measured: Measurement, model: Model, load: CriticalLoad) -> float | None:
    present, feed = measured.present, measured.feed.usable_slowdown
    if present.flow is None or load.delay == "delay":
        return None
    part = Part(1, present.flow * measured.window_minutes, feed, present.journey_delay)
    if not (slowdown := slowdown_of(part, model.journeys, measured.trust.lean)):
        return None
    growth = 1.0
    if present.journey_delay and present.recent_journey_delay:
        growth = present.journey_delay / present.recent_journey_delay
    carried = min(max(growth, 1 / _MOST_GROWTH), _MOST_GROWTH) ** _CARRIED
    return round(saturation(part.flow, slowdown.value * carried, load), _DIGITS)
