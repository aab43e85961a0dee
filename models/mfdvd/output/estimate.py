"""A window's saturation, with its interval and what it rests on."""

import math
from typing import NamedTuple

from mfdvd.cameras.coverage import LOWEST_COVERAGE
from mfdvd.estimates.interval import interval
from mfdvd.estimates.saturation import Part, mean_saturation, saturation
from mfdvd.estimates.sources import Choice, Source, Trouble, choose
from mfdvd.estimates.time_of_day import time_of_day_factor
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import CriticalLoad, Model
from mfdvd.timebase import MINUTE_MS

FRESH_MS = 15 * MINUTE_MS
# Where journeys can stand in, a stale feed is left out of this many of the newest parts.
_STALE_PARTS = 3
_DIGITS = 4
# Logarithms of 90% errors. The last two are shares of a correction, and of a disagreement.
_STALE_DOUBT, _OTHER_KIND_DOUBT, _ONE_SOURCE_DOUBT = 0.3, 0.15, 0.1
_CORRECTION_DOUBT, _APART_DOUBT = 0.5, 0.3


class Estimate(NamedTuple):
    saturation: float | None = None
    low: float | None = None
    high: float | None = None
    flow: float | None = None
    source: Source | None = None
    trouble: Trouble | None = None
    # The newest part's reads an hour, and its slowdown.
    newest: tuple[float, float] | None = None


def estimate(
    measured: Measurement, model: Model, load: CriticalLoad, volume: float, coverage: float
) -> Estimate:
    """`volume` is the adjusted one."""
    factor = 1.0
    if load.evening and model.timezone:
        middle_ms = (measured.start_ms + measured.end_ms) // 2
        factor = time_of_day_factor(load.evening, middle_ms, model.timezone)
    sums, by_parts = measured.corrected, load.delay != "delay"
    reads: float = measured.distinct_reads if by_parts else measured.reads
    reads = sums.passed + sums.awaited if sums and by_parts else reads
    flow = reads / coverage if load.flow == "reads" else volume

    parts, newest = _parts(measured, model, load) if by_parts else ([], Choice(None))
    if parts:
        level = mean_saturation(parts, flow, load, factor)
    elif measured.delay and not by_parts:
        level, newest = saturation(flow / factor, measured.delay, load), Choice(None, "feed")
    else:
        return Estimate(trouble=newest.trouble)
    doubts = _doubts(measured, model, newest, parts[-1].share if parts else 1.0)
    bounds = interval(level, load, _CORRECTION_DOUBT * (1 - coverage), *doubts)
    low, high = (round(bound, _DIGITS) for bound in bounds) if bounds else (None, None)
    traffic = None
    if parts and (last := parts[-1]).coverage >= LOWEST_COVERAGE:
        hours = last.share * measured.window_minutes / 60
        traffic = last.distinct_reads / last.coverage / hours, last.slowdown
    return Estimate(
        round(level, _DIGITS), low, high, round(flow, 1), newest.source, newest.trouble, traffic
    )


def _parts(measured: Measurement, model: Model, load: CriticalLoad) -> tuple[list[Part], Choice]:
    """Return the window's parts, or none if the newest has no slowdown, and the choice for that."""
    by_feed = list(measured.parts) if measured.delay else []
    if not measured.corrected_parts:
        return by_feed, Choice(None, "feed")
    choices, feed, journeys = [], measured.feed, model.journeys
    for at, (share, coverage, sums) in enumerate(measured.corrected_parts):
        delay = sums.journey_delay
        timed = journeys.slowdown(delay) if journeys and delay else None
        is_old = timed and feed.age_ms > FRESH_MS and at >= len(by_feed) - _STALE_PARTS
        told = by_feed[at].slowdown if by_feed and not (is_old or feed.off_scale) else None
        per_slowdown = sums.passed / max(coverage, 0.1) / share / load.critical_load
        choices.append(choose(told, timed, feed.still, per_slowdown))
    if choices[-1].slowdown is None:
        return [], choices[-1]
    known = [choice.slowdown for choice in choices if choice.slowdown]
    parts = [
        Part(
            share, sums.passed + sums.awaited, coverage, choice.slowdown or sum(known) / len(known)
        )
        for (share, coverage, sums), choice in zip(measured.corrected_parts, choices, strict=True)
    ]
    return parts, choices[-1]


def _doubts(measured: Measurement, model: Model, newest: Choice, share: float) -> list[float]:
    """`share` is that of the window's newest part."""
    feed, by_feed = measured.feed, {"feed": 1.0, "both": 0.5}.get(str(newest.source), 0.0)
    doubts = [
        by_feed * share * math.log(feed.trend),
        by_feed * share * _STALE_DOUBT * (feed.age_ms > FRESH_MS),
        by_feed * _OTHER_KIND_DOUBT * feed.other_kind,
        share * _APART_DOUBT * newest.apart,
        _ONE_SOURCE_DOUBT * bool(model.journeys and newest.source != "both"),
    ]
    if (sums := measured.corrected) and sums.passed > 0:
        changes = (sums.passed - sums.true, sums.awaited, min(sums.false, sums.passed / 4))
        doubts += [_CORRECTION_DOUBT * change / sums.passed for change in changes]
    return doubts
