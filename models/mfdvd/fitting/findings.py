"""What else a user should know about a fit, beside the reasons for its verdict."""

from collections.abc import Iterator

from mfdvd.fitting.camera_set import CameraSelection
from mfdvd.fitting.correct import DAY_FAULTS, SensorHistory
from mfdvd.fitting.critical_point import CriticalPoint
from mfdvd.fitting.feed_model import FeedFit
from mfdvd.fitting.window_fit import Fit, WindowFit
from mfdvd.labels import some
from mfdvd.timebase import DAY_MS, MINUTE_MS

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
