"""A window's saturation, with its interval and what it rests on, and that of this minute."""

import math
from typing import Literal, NamedTuple

from mfdvd.measuring.delays import FRESH_MS
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import CriticalLoad, Model
from mfdvd.saturation import Part, Source, interval, saturation, slowdown_of, slowdowns_of
from mfdvd.sensors.feed_faults import FROZEN_SAMPLES

Trouble = Literal["frozen_feed", "feed_out_of_step", "feed_disagrees", "journeys_disagree"]

_DIGITS = 4
# Logarithms of 90% errors. The last two are shares of a correction, and of the repeated reads.
_STALE_DOUBT, _OTHER_KIND_DOUBT, _ONE_SOURCE_DOUBT = 0.3, 0.15, 0.15
_CORRECTION_DOUBT, _REPEATS_DOUBT = 0.5, 3.0
_FEED_SHARES = {"feed": 1.0, "both": 0.5, "journeys": 0.0}
# With no journeys, a still feed is taken for frozen only in traffic this heavy.
_FROZEN_LEVEL = 0.15
# The power of the journeys' growth that is carried on, and the most that it counts for.
_CARRIED, _MOST_GROWTH = 0.3, 2.0


class Estimate(NamedTuple):
    saturation: float | None = None
    low: float | None = None
    high: float | None = None
    flow: float | None = None
    source: Source | None = None
    trouble: Trouble | None = None
    # The newest part's reads an hour, and its slowdown.
    newest: tuple[float, float] | None = None


def estimate(measured: Measurement, model: Model, load: CriticalLoad, volume: float) -> Estimate:
    """`volume` is the adjusted one."""
    journeys, flow, parts = model.journeys, measured.flow, measured.usable_parts
    trust, trouble = measured.trust, _trouble(measured, load)
    if load.delay == "delay":
        flow = measured.reads / (measured.coverage or 1) if load.flow == "reads" else volume
        parts, journeys, trouble = [Part(1, flow, measured.delay)], None, None
    newest = slowdown_of(parts[-1], journeys, trust.lean) if parts else None
    if not newest or (trouble == "frozen_feed" and newest.source == "feed"):
        return Estimate(trouble=trouble)

    def level_at(lean: float, factor: float = 1.0) -> float:
        pairs = zip(parts, slowdowns_of(parts, journeys, lean), strict=False)
        # Part by part, since a jam and its clearing do not average out.
        return math.fsum([p.share * saturation(factor * p.flow, own, load) for p, own in pairs])

    readings = [level := level_at(trust.lean)]
    # A frozen or shifted feed is surely the one at fault. Otherwise either may be right.
    if trust.lean and trouble not in ("frozen_feed", "feed_out_of_step"):
        readings += filter(None, [level_at(-1), level_at(1)])
    if trust.flow_factor != 1:
        readings.append(level_at(trust.lean, trust.flow_factor))
    doubts = _doubts(measured, model, newest.source, parts[-1].share)
    bounds = interval(min(readings), max(readings), load, *doubts)
    low, high = (round(bound, _DIGITS) for bound in bounds) if bounds else (None, None)
    traffic = parts[-1].flow * 60 / measured.window_minutes, newest.value
    return Estimate(
        round(level, _DIGITS), low, high, round(flow, 1), newest.source, trouble, traffic
    )


def saturation_now(measured: Measurement, model: Model, load: CriticalLoad) -> float | None:
    """The saturation of this minute, for controllers.

    A window's saturation is its mean, and so lags by half the window. This one takes the flow of
    the last few minutes and the newest slowdown. That slowdown lags too, since a journey is seen
    only once it ends and a sample tells of the minutes before it. So part of its recent growth is
    carried on.
    """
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


def _trouble(measured: Measurement, load: CriticalLoad) -> Trouble | None:
    """Name the cause. At night a sound feed may stand still too, so that alone is no fault."""
    trust, feed = measured.trust, measured.feed
    if feed.off_scale or not measured.has_feed:
        return None
    if trust.lag_minutes:
        return "feed_out_of_step"
    if trust.lean == -1:
        return "frozen_feed" if feed.still >= 0 else "feed_disagrees"
    _, flow, slowdown, journey_delay = measured.parts[-1]
    if slowdown and not journey_delay and feed.still >= FROZEN_SAMPLES:
        return "frozen_feed" if flow * slowdown >= _FROZEN_LEVEL * load.critical_load else None
    return "journeys_disagree" if trust.lean == 1 else None


def _doubts(measured: Measurement, model: Model, source: Source, share: float) -> list[float]:
    """`share` is that of the window's newest part."""
    feed, by_feed = measured.feed, _FEED_SHARES[source]
    doubts = [
        by_feed * share * _STALE_DOUBT * (feed.age_ms > FRESH_MS),
        by_feed * _OTHER_KIND_DOUBT * feed.other_kind,
        _ONE_SOURCE_DOUBT * bool(model.segments and source != "both"),
        _CORRECTION_DOUBT * (1 - (measured.coverage or 1)),
        _REPEATS_DOUBT * measured.repeated,
    ]
    if (sums := measured.corrected) and sums.passed > 0:
        changes = (sums.passed - sums.true, sums.awaited, min(sums.false, sums.passed / 4))
        doubts += [_CORRECTION_DOUBT * change / sums.passed for change in changes]
    return doubts
