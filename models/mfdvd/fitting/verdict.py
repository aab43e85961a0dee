"""The last stage: judge whether a model can go live, and say what a user should know of it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from mfdvd.fitting.camera_set import WIDEST, CameraSelection, Spread
from mfdvd.fitting.correct import DAY_FAULTS, FeedGaps, SensorHistory
from mfdvd.fitting.critical_point import FEWEST_WINDOWS, CriticalPoint
from mfdvd.fitting.curves import Fit, Reason, WindowFit
from mfdvd.fitting.feed import FeedFit
from mfdvd.forecast.fields import ForecastError
from mfdvd.labels import some
from mfdvd.model import Verdict
from mfdvd.sensors.feed_faults import CHECK_ZONES
from mfdvd.timebase import DAY_MS, MINUTE_MS

VERDICT_WORDS: dict[Verdict, str] = {
    "ready": "The model is ready to publish.",
    "provisional": "The model is provisional. It is usable, and its messages will be flagged.",
    "not_ready": "The model is not ready. Publishing it takes --force.",
}
# An interval's high end over its low end.
_USELESS = 5.0
_AHEAD_MINUTES, _MOST_LAGGING_DAYS = 30, 0.25
_MORE_DAYS = (
    "Add days with heavier traffic, or state the point with --critical-volume or --critical-delay."
)

ForecastErrors = Mapping[int, Mapping[str, Mapping[int, ForecastError]]]


def judge(fit: Fit) -> Fit:
    """Give the model its verdict, and the fit the reasons for it, with the gravest first."""
    leave_out = "Add days, or leave that length out of --window."
    reasons = [Reason(f"There is {failure}.", leave_out) for failure in fit.failures.values()]
    reasons += _about_lags(fit.sensors.feed_gaps, len(fit.model.days or ())) if fit.sensors else ()
    for minutes, window in fit.windows.items():
        reasons += _about_point(window)
        if window.point and window.curve.critical_volume is None:
            reasons.append(
                Reason(f"There is no V*, and no ratio, at {minutes} minutes.", leave_out)
            )
    reasons += _about_spread(fit.spread) if fit.spread else ()
    reasons += _about_width(fit.windows[min(fit.windows)])
    reasons += _about_forecast(fit.forecast_errors)
    reasons = sorted(dict.fromkeys(reasons), key=lambda reason: reason.verdict != "not_ready")
    verdict = reasons[0].verdict if reasons else "ready"
    return replace(fit, model=fit.model.model_copy(update={"verdict": verdict}), reasons=reasons)


def error_ahead(by_basis: Mapping[str, Mapping[int, ForecastError]]) -> ForecastError | None:
    """Return the error at 30 minutes of the forecast that a usual day gets."""
    return (by_basis.get("usual_day") or by_basis.get("trend") or {}).get(_AHEAD_MINUTES)


def _about_lags(gaps: FeedGaps, days: int) -> Iterator[Reason]:
    """A calm day shows no lag, so one that shows on many days is taken to be there on all."""
    if len(gaps.lags) > _MOST_LAGGING_DAYS * days:
        yield Reason(gaps.lags_in_words, f"{CHECK_ZONES.capitalize()}.", "not_ready")


def _about_spread(spread: Spread) -> Iterator[Reason]:
    if spread.is_thin:
        yield Reason(
            "The sensors are too few or too bunched to stand for the region: its "
            f"{spread.cameras:,} cameras tell as much as {spread.telling:.0f} that share the delay "
            "evenly.",
            f"Add cameras on the roads around {some(spread.crowded)}, where half of the delay is.",
        )


def _about_point(window: WindowFit) -> Iterator[Reason]:
    if not ((point := window.point) and (load := window.curve.load)):
        why = (
            f"Fewer than {FEWEST_WINDOWS} usable windows show traffic building up, which is too "
            "few to find the critical point. The model gives no saturation."
        )
        yield Reason(why, "Add more days.", "not_ready")
        return
    bounds = f"{point.low / point.load:.0%} to {point.high / point.load:.0%} of the estimate"
    if point.basis == "short":
        why = (
            "Flow never fell as the load rose, so the history does not show the critical point. "
            f"It is guessed from other cities, and may be {bounds}."
        )
        yield Reason(why, _MORE_DAYS)
    elif point.basis == "unconfirmed":
        why = "Flow fell past its peak on only one day, which an incident could have caused."
        yield Reason(f"{why} The critical point may be {bounds}.", _MORE_DAYS)
    elif point.basis == "placed" and _width(point.low, point.high, load.error) > WIDEST:
        yield Reason(f"The days disagree on the critical point: it may be {bounds}.", _MORE_DAYS)


def _about_width(window: WindowFit) -> Iterator[Reason]:
    if (load := window.curve.load) and load.low and load.high:
        factor = math.sqrt(_width(load.low, load.high, load.error))
        if factor**2 > _USELESS:
            why = f"Saturation may be off by a factor of {factor:.1f} either way."
            yield Reason(why, "Mend what the other reasons name.", "not_ready")


def _about_forecast(forecasts: ForecastErrors) -> Iterator[Reason]:
    found = error_ahead(forecasts[min(forecasts)]) if forecasts else None
    if found and found["error"] > found["no_change_error"]:
        yield Reason(
            f"On days left out, the forecast at {_AHEAD_MINUTES} minutes is worse than guessing "
            "that nothing changes.",
            "Add whole weeks, and name unusual days with --holiday.",
        )


def _width(low: float, high: float, error: float | None) -> float:
    """Of a saturation's interval, given that of the critical load."""
    return math.exp(2 * math.hypot(error or 0, math.log(high / low) / 2))


_ADEQUATE_DAYS = 5
_ADEQUATE_SHARE = 0.75
_FAR_APART = 1.3
_LEAST_R2 = 0.1
_NOTABLE_HOURS = 2


def warnings_of(fit: Fit) -> list[str]:
    failures = () if fit.model.verdict else fit.failures.values()
    warnings = [f"There is {failure}." for failure in failures]
    for minutes, window in fit.windows.items():
        warnings += _about_data(minutes, window)
        warnings += _about_curve(minutes, window)
        warnings += _about_stated_point(window.point)
    if fit.model.method != "paper" and (days := len(fit.model.days or ())) < _ADEQUATE_DAYS:
        warnings.append(
            f"The history has only {days} workdays, which is too few to trust the intervals."
        )
    if fit.sensors and not fit.model.usual_flow:
        warnings.append(
            "The history has too little busy traffic to hold later days against, so workers "
            "cannot notice when this model no longer fits."
        )
    warnings += _about_feed(fit.feed) if fit.feed else ()
    warnings += _about_sensors(fit.sensors) if fit.sensors else ()
    warnings += _about_cameras(fit.cameras) if fit.cameras else ()
    return list(dict.fromkeys(warnings))


def _about_data(minutes: int, window: WindowFit) -> Iterator[str]:
    windows = window.windows
    usable = windows["slowdown"].count() or len(windows)
    share = usable * minutes * MINUTE_MS / (windows["day"].nunique() * DAY_MS)
    if share < _ADEQUATE_SHARE:
        yield (
            f"Only {share:.0%} of the workdays' {minutes}-minute windows could be used. The rest "
            "lack reads, working cameras or enough congestion data."
        )
    if None in (window.curve.tau0 or ()):
        yield f"At {minutes} minutes, some periods of the day have no window to fit G on."


def _about_curve(minutes: int, window: WindowFit) -> Iterator[str]:
    curve, highest = window.curve, window.curve.highest_volume or 0
    if curve.critical_volume is None:
        why = "the curve has no peak"
        if curve.placebo_r2 is not None or curve.load:
            why = "no G peaks at the critical load" if curve.load else "there is no critical load"
        yield (
            f"These data cannot place V* at {minutes} minutes: {why}. V* is null, and the model "
            "gives no ratio there."
        )
    elif curve.load and curve.load.basis == "short":
        yield (
            f"These data cannot place V* at {minutes} minutes. {curve.critical_volume:,.0f} is an "
            f"extrapolation, and the highest volume seen is {highest:,.0f}."
        )
    elif curve.volume_extrapolated:
        yield (
            f"The {minutes}-minute V* of {curve.critical_volume:,.0f} is an extrapolation: no "
            f"volume was above {highest:,.0f}. Messages will be flagged as extrapolated."
        )
    if (r2 := curve.r2 or 0) < _LEAST_R2 or r2 <= (curve.placebo_r2 or 0):
        shuffled = f", and {curve.placebo_r2:.2f} with shuffled delays" if curve.placebo_r2 else ""
        yield (
            f"At {minutes} minutes G explains nothing: its R² is {r2:.2f}{shuffled}. Do not use a, "
            "b, c or τ⁰. "
            + ("V* and saturation do not rest on them." if curve.load else "V* rests on them.")
        )


def _about_stated_point(point: CriticalPoint | None) -> Iterator[str]:
    if point and point.seen_peak:
        seen = point.seen_peak / point.load
        if not 1 / _FAR_APART < seen < _FAR_APART:
            yield f"The history's flow peaks at {seen:.0%} of the stated critical point."


def _about_feed(feed: FeedFit) -> Iterator[str]:
    if names := feed.without_length:
        yield (
            f"The links give no length for {len(names):,} of the segments, which count as one of "
            f"median length: {some(names)}."
        )


def _about_sensors(sensors: SensorHistory) -> Iterator[str]:
    if sensors.why_no_journeys:
        yield (
            f"There are no journeys, as {sensors.why_no_journeys}. Saturation rests on the feed "
            "alone, and a camera that misses or misreads plates will go unnoticed."
        )
    for column, words in DAY_FAULTS.items():
        if names := sensors.cameras.index[sensors.cameras[column] > 0].tolist():
            yield (
                f"On some days, {len(names):,} of the cameras {words}: {some(names)}. "
                "The fit allows for that."
            )
    if (hours := sensors.feed_gaps.frozen_hours) >= _NOTABLE_HOURS:
        yield (
            f"The congestion feed stood still for {hours:,.0f} hours while the traffic changed. "
            "It is left out there."
        )
    if sensors.feed_gaps.lags:
        yield f"{sensors.feed_gaps.lags_in_words} It is left out on those days."


def _about_cameras(cameras: CameraSelection) -> Iterator[str]:
    for reason, names in cameras.left_out.items():
        yield (
            f"Left out {len(names):,} of {len(cameras.names):,} cameras, which {reason}: "
            f"{some(names)}."
        )
    if strangers := cameras.strangers:
        yield (
            f"Left out {some(strangers)}, whose plates the other cameras seldom read. Such a "
            "camera may be reading a sign, or spelling plates another way."
        )
    if days := cameras.failed_days:
        yield f"Left out workdays on which most cameras failed: {', '.join(map(str, days))}."
