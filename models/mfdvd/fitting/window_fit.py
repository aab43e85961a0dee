"""The curve of one window length, by either method."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfdvd.estimates.saturation import saturation
from mfdvd.fitting.equation import Equation, Solution
from mfdvd.fitting.load_curve import LoadCurve, Loads, fit_load_curve
from mfdvd.fitting.options import FitError, Options
from mfdvd.fitting.resampling import Resamples
from mfdvd.fitting.series import back_to_back
from mfdvd.model import CriticalLoad, Curve
from mfdvd.timebase import DAY_MS, MINUTE_MS, Floats

# The series of a history always has windows of this length, to place the critical load.
LOAD_MINUTES = 10
FEWEST_DAYS = 2
_PLACEBOS = 9


@dataclass(frozen=True)
class WindowFit:
    curve: Curve
    solution: Solution
    # The workday windows, with their local `day` and starting `minute`.
    windows: pd.DataFrame
    loads: Loads | None = None
    load_curve: LoadCurve | None = None
    # Where V* is not tied to the critical load, the share of resamples whose G has no peak.
    peakless_share: float | None = None


def fit_window(series: pd.DataFrame, minutes: int, options: Options) -> WindowFit:
    """Raises `FitError`."""
    if options.mean_day and DAY_MS % (minutes * MINUTE_MS):
        raise FitError("the mean day needs a window length that divides 24 hours")
    windows = back_to_back(series, minutes)
    day, minute = options.local(windows["end_ms"].to_numpy(np.int64) - minutes * MINUTE_MS)
    workdays = windows.assign(day=day, minute=minute)[options.workdays(day)]
    equation = Equation(windows, minutes, options)
    free = equation.solve()
    highest = float(workdays["volume"].max())
    if options.method == "paper":
        return WindowFit(_amended(free.curve, highest_volume=highest), free, workdays)

    resamples = Resamples(workdays["day"].to_numpy())
    if len(resamples.days) < FEWEST_DAYS:
        raise FitError(
            "too little history: an interval needs at least two workdays, and a week is better"
        )
    loads = Loads.of(windows, minutes, options)
    finest = loads
    if loads.delay_name == "slowdown":
        finest = Loads.of(back_to_back(series, LOAD_MINUTES), LOAD_MINUTES, options)
    load_curve = fit_load_curve(finest, resamples)
    load = load_curve.for_window(minutes) if load_curve else None

    solution, anchor = free, None
    if load_curve and load and not load.extrapolated:
        peaks = load_curve.critical_volumes(loads)
        below = Equation(_up_to_critical(windows, load), minutes, options)
        with suppress(FitError):
            if resamples.interval(peaks):
                solution, anchor, equation = below.solve(peaks[0]), peaks[0], below
    if anchor is None:
        peaks = np.array([_free_peak(equation, w) for w in resamples.weights(equation.day)])

    # A V* whose interval has no upper end is withheld.
    bounds = resamples.interval(np.append(solution.curve.critical_volume or math.inf, peaks[1:]))
    curve = _amended(
        solution.curve,
        critical_volume=solution.curve.critical_volume if bounds else None,
        critical_volume_low=bounds and bounds[0],
        critical_volume_high=bounds and bounds[1],
        placebo_r2=_placebo_r2(equation, anchor),
        highest_volume=highest,
        load=load,
    )
    peakless_share = None if anchor else float(np.isinf(peaks[1:]).mean())
    return WindowFit(curve, solution, workdays, finest, load_curve, peakless_share)


def _up_to_critical(windows: pd.DataFrame, load: CriticalLoad) -> pd.DataFrame:
    """Past the critical load the volume falls while the roads fill, which G cannot describe."""
    pairs = zip(windows[load.flow], windows[load.delay].fillna(windows["delay"]), strict=True)
    return windows[np.array([saturation(flow, delay, load) <= 1 for flow, delay in pairs])]


def _free_peak(equation: Equation, weights: Floats) -> float:
    try:
        return equation.solve(weights=weights).curve.critical_volume or math.inf
    except FitError:
        return math.inf


def _placebo_r2(equation: Equation, peak: float | None) -> float | None:
    random, scores = np.random.default_rng(0), []
    for _ in range(_PLACEBOS):
        with suppress(FitError):
            scores.append(equation.placebo(peak, random).curve.r2 or 0.0)
    return float(np.median(scores)) if scores else None


def _amended(curve: Curve, **changes: object) -> Curve:
    return curve.model_copy(update=changes)
