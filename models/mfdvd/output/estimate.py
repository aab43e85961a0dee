"""A window's saturation, with its interval and what it rests on."""

import math
from typing import Literal, NamedTuple

from mfdvd.congestion.frozen import FROZEN_SAMPLES
from mfdvd.estimates.interval import interval
from mfdvd.estimates.load import Part, Slowdown, Source, slowdown_of, slowdowns_of
from mfdvd.estimates.saturation import saturation
from mfdvd.measuring.delays import FRESH_MS, FeedState
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import CriticalLoad, Model

Trouble = Literal["frozen_feed", "feed_disagrees"]

_DIGITS = 4
# Logarithms of 90% errors. The last two are shares of a correction, and of a disagreement.
_STALE_DOUBT, _OTHER_KIND_DOUBT, _ONE_SOURCE_DOUBT = 0.3, 0.15, 0.15
_CORRECTION_DOUBT, _APART_DOUBT = 0.5, 0.3
# A feed is flagged from this factor off its line, if that is this much saturation too.
_APART = {"frozen_feed": (1.12, 0.06), "feed_disagrees": (2.0, 0.35)}
# With both above this, either says that the city has tipped.
_SURELY_OVER = 1.1
# With no journeys, a still feed is taken for frozen only in traffic this heavy.
_FROZEN_LEVEL = 0.15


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
    journeys, flow, trouble = model.journeys, measured.flow, None
    if load.delay == "delay":
        flow = measured.reads / (measured.coverage or 1) if load.flow == "reads" else volume
        parts, journeys = [Part(1, flow, measured.delay)], None
    elif parts := measured.usable_parts:
        trouble = _trouble(measured.parts[-1], measured.feed, model, load)
    newest = slowdown_of(parts[-1], journeys) if parts else None
    if not newest or (trouble and newest.source == "feed"):
        return Estimate(trouble=trouble)
    pairs = zip(parts, slowdowns_of(parts, journeys), strict=True)
    # Part by part, since a jam and its clearing do not average out.
    level = math.fsum(part.share * saturation(part.flow, own, load) for part, own in pairs)
    bounds = interval(level, load, *_doubts(measured, model, newest, parts[-1].share))
    low, high = (round(bound, _DIGITS) for bound in bounds) if bounds else (None, None)
    traffic = parts[-1].flow * 60 / measured.window_minutes, newest.value
    return Estimate(
        round(level, _DIGITS), low, high, round(flow, 1), newest.source, trouble, traffic
    )


def _trouble(part: Part, feed: FeedState, model: Model, load: CriticalLoad) -> Trouble | None:
    """At night a sound feed may stand still too, so it is flagged only once that matters."""
    both = slowdown_of(part, model.journeys)
    alone = slowdown_of(part._replace(feed=None), model.journeys)
    if not (both and part.feed) or feed.off_scale:
        return None
    if not alone:
        level = part.flow * both.value / load.critical_load
        return "frozen_feed" if feed.still >= FROZEN_SAMPLES and level >= _FROZEN_LEVEL else None
    level = part.flow * alone.value / load.critical_load
    low, high = sorted((level, level * math.exp(both.apart)))
    trouble: Trouble = "frozen_feed" if feed.still >= 0 else "feed_disagrees"
    factor, difference = _APART[trouble]
    if feed.age_ms > FRESH_MS or (feed.still < 0 and low >= _SURELY_OVER):
        return None
    return trouble if high > max(factor * low, low + difference) else None


def _doubts(measured: Measurement, model: Model, newest: Slowdown, share: float) -> list[float]:
    """`share` is that of the window's newest part."""
    feed, by_feed = measured.feed, {"feed": 1.0, "both": 0.5, "journeys": 0.0}[newest.source]
    doubts = [
        by_feed * share * _STALE_DOUBT * (feed.age_ms > FRESH_MS),
        by_feed * _OTHER_KIND_DOUBT * feed.other_kind,
        share * _APART_DOUBT * newest.apart,
        _ONE_SOURCE_DOUBT * bool(model.segments and newest.source != "both"),
        _CORRECTION_DOUBT * (1 - (measured.coverage or 1)),
    ]
    if (sums := measured.corrected) and sums.passed > 0:
        changes = (sums.passed - sums.true, sums.awaited, min(sums.false, sums.passed / 4))
        doubts += [_CORRECTION_DOUBT * change / sums.passed for change in changes]
    return doubts
