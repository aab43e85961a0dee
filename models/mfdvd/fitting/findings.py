"""What a user should know about a fit before acting on it, in plain words."""

from collections.abc import Iterator

from mfdvd.fitting.camera_set import CameraHealth
from mfdvd.fitting.fit import Fit
from mfdvd.fitting.window_fit import WindowFit
from mfdvd.labels import some
from mfdvd.timebase import DAY_MS, MINUTE_MS

# The paper's least for a sample of a city's roads.
_ADEQUATE_CAMERAS = 30
_ADEQUATE_DAYS = 5
_ADEQUATE_SHARE = 0.75
_WIDE_INTERVAL = 1.3


def warnings_of(fit: Fit) -> list[str]:
    warnings = [f"There is {failure}." for failure in fit.failures.values()]
    for minutes, window in fit.windows.items():
        warnings += _about_data(minutes, window)
        warnings += _about_volume(minutes, window)
        if fit.model.method != "paper":
            warnings += _about_load(window)
    if fit.model.method != "paper" and (days := len(fit.model.days or ())) < _ADEQUATE_DAYS:
        warnings.append(
            f"The history has only {days} workdays, which is too few to trust the intervals."
        )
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


def _about_volume(minutes: int, window: WindowFit) -> Iterator[str]:
    peak, highest = window.curve.critical_volume, window.curve.highest_volume or 0
    cannot = f"These data cannot place V* at {minutes} minutes"
    if peak is None:
        why = "the curve has no peak"
        if window.solution.curve.critical_volume is not None:
            why += f" in {window.peakless_share:.0%} of resamples of the days"
        yield f"{cannot}: {why}. V* is null, and the model gives no ratio there."
    elif window.peakless_share is not None:
        yield (
            f"{cannot} with confidence: {peak:,.0f} rests on the shape of the cubic alone, and "
            f"the highest volume seen is {highest:,.0f}."
        )
    if window.curve.volume_extrapolated:
        yield (
            f"The {minutes}-minute V* of {peak:,.0f} is an extrapolation: no volume was above "
            f"{highest:,.0f}. Messages will be flagged as extrapolated."
        )


def _about_load(window: WindowFit) -> Iterator[str]:
    load = window.curve.load
    if load is None:
        yield (
            "The history never came near the critical point, or on too few days with usable data. "
            "The model gives no saturation. Add days with heavier traffic."
        )
    elif load.extrapolated:
        yield (
            "The history never clearly passed the critical point, which may lie well above the "
            f"estimate; the highest load was {load.highest_load / load.critical_load:.0%} of that. "
            "Saturation will be flagged as extrapolated. Add days with heavier traffic."
        )
    if load and load.low and load.high and load.high > _WIDE_INTERVAL * load.low:
        yield (
            f"The critical load is uncertain: it may be {load.low / load.critical_load:.0%} to "
            f"{load.high / load.critical_load:.0%} of the estimate, and saturation is off as much."
        )


def _about_cameras(cameras: CameraHealth) -> Iterator[str]:
    for reason, names in cameras.left_out.items():
        yield (
            f"Left out {len(names):,} of {len(cameras.names):,} cameras, which {reason}: "
            f"{some(names)}."
        )
    if days := cameras.failed_days:
        yield f"Left out workdays on which most cameras failed: {', '.join(map(str, days))}."
    if (count := len(cameras.chosen.names)) < _ADEQUATE_CAMERAS:
        yield (
            f"The camera set has only {count}. The method needs at least {_ADEQUATE_CAMERAS} "
            "cameras, spread over the region, to stand for its roads."
        )
