"""The saturation of this minute, for controllers.

A window's saturation is its mean, and so lags by half the window. This one takes the flow of the
last few minutes and the newest slowdown. That slowdown lags too, since a journey is seen only once
it ends and a sample tells of the minutes before it. So part of its recent growth is carried on.
"""

from mfdvd.estimates.saturation import saturation
from mfdvd.estimates.sources import choose
from mfdvd.estimates.time_of_day import time_of_day_factor
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import CriticalLoad, Model
from mfdvd.output.estimate import FRESH_MS

# The power of a growth that is carried on where journeys show it, and the most that it counts for.
_CARRIED, _MOST_GROWTH = 0.3, 2.0
_DIGITS = 4


def saturation_now(measured: Measurement, model: Model, load: CriticalLoad) -> float | None:
    present, feed, journeys = measured.present, measured.feed, model.journeys
    if present.flow is None or load.delay == "delay":
        return None
    flow = present.flow * measured.window_minutes
    timed, growth = None, 1.0
    if journeys and present.journey_delay:
        timed = journeys.slowdown(present.journey_delay)
        growth = timed / journeys.slowdown(present.recent_journey_delay or present.journey_delay)
    is_unfit = feed.off_scale or (timed and feed.age_ms > FRESH_MS)
    choice = choose(
        None if is_unfit else feed.slowdown, timed, feed.still, flow / load.critical_load
    )
    if choice.slowdown is None:
        return None
    if choice.source == "feed":
        carried = feed.trend
    else:
        growth *= feed.trend if choice.source == "both" else 1
        carried = min(max(growth, 1 / _MOST_GROWTH), _MOST_GROWTH) ** _CARRIED
    if load.evening and model.timezone:
        flow /= time_of_day_factor(load.evening, measured.end_ms, model.timezone)
    return round(saturation(flow, max(choice.slowdown * carried, 1), load), _DIGITS)
