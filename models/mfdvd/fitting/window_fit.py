"""The curve of one window length, by either method."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfdvd.fitting.critical_point import CriticalPoint, find_critical_point
from mfdvd.fitting.loads import Loads
from mfdvd.fitting.options import FitError, Options
from mfdvd.fitting.series import back_to_back
from mfdvd.fitting.stated_point import at_delay, at_volume
from mfdvd.model import CriticalLoad, Curve
from mfdvd.paper.equation import Equation, Solution
from mfdvd.saturation import saturation
from mfdvd.timebase import DAY_MS, MINUTE_MS

FEWEST_DAYS = 2
_PLACEBOS = 9
_LEAST_VOLUME_DOUBT = 1.02


@dataclass(frozen=True)
class WindowFit:
    curve: Curve
    solution: Solution
    # The workday windows, with their local `day` and starting `minute`.
    windows: pd.DataFrame
    point: CriticalPoint | None = None


def critical_point(series: pd.DataFrame, minutes: int, options: Options) -> CriticalPoint | None:
    """Place it on windows of this length, or where the user says. Raises `FitError`."""
    loads = _loads(series, minutes, options)
    if len(np.unique(loads.day)) < FEWEST_DAYS:
        return None
    point = find_critical_point(loads)
    if point and options.critical_delay:
        return at_delay(point, options.critical_delay)
    if point and (stated := options.critical_volumes):
        own = _loads(series, length := min(stated), options)
        if own.loading.any():
            return at_volume(point, own, stated[length])
        raise FitError(f"there are no {length}-minute windows to hold the stated volume against")
    return point


def fit_window(
    series: pd.DataFrame,
    minutes: int,
    options: Options,
    point: CriticalPoint | None = None,
    sensor_doubt: float = 0.0,
) -> WindowFit:
    """Raises `FitError`."""
    if options.mean_day and DAY_MS % (minutes * MINUTE_MS):
        raise FitError("the mean day needs a window length that divides 24 hours")
    windows = back_to_back(series, minutes)
    day, minute = options.local(windows["end_ms"].to_numpy(np.int64) - minutes * MINUTE_MS)
    workdays = windows.assign(day=day, minute=minute)[options.workdays(day)]
    told = windows.dropna(subset="delay")
    equation = Equation(told, minutes, options)
    solution = equation.solve()
    highest = float(workdays["volume"].max())
    if options.method == "paper":
        return WindowFit(_amended(solution.curve, highest_volume=highest), solution, workdays)
    if workdays["day"].nunique() < FEWEST_DAYS:
        raise FitError(
            "too little history: an interval needs at least two workdays, and a week is better"
        )

    load = point and point.for_window(minutes, sensor_doubt)
    own = Loads.of(windows, minutes, options)
    peak = low = high = None
    if point and load and own.loading.any():
        stated = options.critical_volumes.get(minutes)
        volumes = _critical_volumes(point, load, own, highest, stated)
        for tried in (Equation(_up_to_critical(told, load), minutes, options), equation):
            with suppress(FitError):
                solution, equation = tried.solve(volumes[1]), tried
                low, peak, high = volumes
                break
    curve = _amended(
        solution.curve,
        critical_volume=peak,
        critical_volume_low=low,
        critical_volume_high=high,
        placebo_r2=_placebo_r2(equation, peak),
        highest_volume=highest,
        load=load,
    )
    return WindowFit(curve, solution, workdays, point)


def _loads(series: pd.DataFrame, minutes: int, options: Options) -> Loads:
    return Loads.of(back_to_back(series, minutes), minutes, options)


def _critical_volumes(
    point: CriticalPoint, critical: CriticalLoad, own: Loads, highest: float, stated: float | None
) -> tuple[float, float, float]:
    """Return V* between the ends of its interval, which are the volumes at the critical load's."""
    peak = point.volume(own)
    if stated:
        return stated / _LEAST_VOLUME_DOUBT, stated, stated * _LEAST_VOLUME_DOUBT
    if point.basis == "placed":
        # The history passed the critical load, so it saw the volume there.
        peak = min(peak, highest)
    bounds = filter(None, (critical.low, critical.high))
    ends = [point.volume(own, point.load * end / critical.critical_load) for end in bounds]
    ends += [peak / _LEAST_VOLUME_DOUBT, peak * _LEAST_VOLUME_DOUBT]
    return min(ends), peak, max(ends)


def _up_to_critical(windows: pd.DataFrame, load: CriticalLoad) -> pd.DataFrame:
    """Past the critical load the volume falls while the roads fill, which G cannot describe."""
    delays = windows["delay"] if load.delay == "delay" else windows["slowdown"]
    pairs = zip(windows[load.flow], delays.fillna(windows["delay"]), strict=True)
    return windows[np.array([saturation(flow, delay, load) <= 1 for flow, delay in pairs])]


def _placebo_r2(equation: Equation, peak: float | None) -> float | None:
    random, scores = np.random.default_rng(0), []
    for _ in range(_PLACEBOS):
        with suppress(FitError):
            scores.append(equation.placebo(peak, random).curve.r2 or 0.0)
    return float(np.median(scores)) if scores else None


def _amended(curve: Curve, **changes: object) -> Curve:
    return curve.model_copy(update=changes)
