"""The fourth stage: fit the paper's curve for each window length, and make a model of them.

With a critical point, G is held to peak at the volume there. By the paper's method it is free.
"""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mfdvd.fitting.camera_set import CameraSelection, Spread
from mfdvd.fitting.correct import SensorHistory
from mfdvd.fitting.critical_point import FEWEST_DAYS, CriticalPoint
from mfdvd.fitting.feed import FeedFit
from mfdvd.fitting.loads import Loads, back_to_back
from mfdvd.fitting.options import FitError, Options, date_of
from mfdvd.forecast.fields import ForecastError
from mfdvd.measuring.layout import Region
from mfdvd.model import SCHEMA, CriticalLoad, Curve, Model, Verdict
from mfdvd.paper.curve import critical_volume
from mfdvd.paper.equation import Series, Solution, samples_of, solve
from mfdvd.saturation import saturation
from mfdvd.timebase import DAY_MS, MINUTE_MS

_PLACEBOS = 9
_LEAST_VOLUME_DOUBT = 1.02


@dataclass(frozen=True)
class WindowFit:
    curve: Curve
    solution: Solution
    # The workday windows, with their local `day` and starting `minute`.
    windows: pd.DataFrame
    point: CriticalPoint | None = None


class Reason(NamedTuple):
    why: str
    next_step: str
    verdict: Verdict = "provisional"


@dataclass(frozen=True)
class Fit:
    """A model, and what it was made from. `failures` says why a window length has no curve."""

    model: Model
    windows: dict[int, WindowFit]
    failures: dict[int, str]
    series: pd.DataFrame
    options: Options
    spread: Spread | None
    cameras: CameraSelection | None = None
    feed: FeedFit | None = None
    sensors: SensorHistory | None = None
    # On days left out: by window length, the forecast's basis, and minutes ahead.
    forecast_errors: dict[int, dict[str, dict[int, ForecastError]]] = field(default_factory=dict)
    # Why the model is not ready.
    reasons: Sequence[Reason] = ()
    # The saturation that the model gives its own history, in the shortest windows.
    levels: pd.DataFrame | None = None


def fit_curves(
    series: pd.DataFrame,
    region: Region,
    points: Mapping[int, CriticalPoint | None],
    options: Options,
) -> Fit:
    """`points` has each window length to fit. Raises `FitError` if the series allows none."""
    spread = Spread.of(region) if region.camera_set and region.camera_set.shares else None
    doubt, windows, failures = spread.doubt if spread else 0.0, {}, {}
    for minutes, point in points.items():
        try:
            windows[minutes] = fit_window(series, minutes, options, point, doubt)
        except FitError as error:
            failures[minutes] = f"no fit at {minutes} minutes: {error}"
    if not windows:
        raise FitError(next(iter(failures.values())))
    return Fit(_model(windows, region, options), windows, failures, series, options, spread)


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
    fitted_on = _paper_series(told, minutes, options)
    solution = _solve(fitted_on, options)
    highest = float(workdays["volume"].max())
    if options.method == "paper":
        return WindowFit(_curve(solution, highest_volume=highest), solution, workdays)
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
        for tried in (_paper_series(_up_to_critical(told, load), minutes, options), fitted_on):
            with suppress(FitError):
                solution, fitted_on = _solve(tried, options, volumes[1]), tried
                low, peak, high = volumes
                break
    curve = _curve(
        solution,
        critical_volume=peak,
        critical_volume_low=low,
        critical_volume_high=high,
        placebo_r2=_placebo_r2(fitted_on, options, peak),
        highest_volume=highest,
        load=load,
    )
    return WindowFit(curve, solution, workdays, point)


def _paper_series(windows: pd.DataFrame, minutes: int, options: Options) -> Series:
    start_ms = windows["end_ms"].to_numpy(np.int64) - minutes * MINUTE_MS
    day, minute = options.local(start_ms)
    volume, delay = windows[["volume", "delay"]].to_numpy(float).T
    return Series(minutes, start_ms, minute, options.workdays(day), volume, delay)


def _solve(series: Series, options: Options, peak: float | None = None) -> Solution:
    samples = samples_of(series, options.mean_day)
    return solve(samples, options.periods, options.free_flow_hours, peak)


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


def _placebo_r2(series: Series, options: Options, peak: float | None) -> float | None:
    """Return what a fit scores with the delays dealt out to the windows at random."""
    random, scores = np.random.default_rng(0), []
    for _ in range(_PLACEBOS):
        with suppress(FitError):
            shuffled = replace(series, delay=random.permutation(series.delay))
            scores.append(_solve(shuffled, options, peak).r2)
    return float(np.median(scores)) if scores else None


def _curve(solution: Solution, **others: object) -> Curve:
    a, b, c = solution.a, solution.b, solution.c
    curve = Curve(
        a=a,
        b=b,
        c=c,
        critical_volume=critical_volume(a, b, c),
        tau0=solution.tau0,
        r2=solution.r2,
        rmse=solution.rmse,
        smape=solution.smape,
        samples=len(solution.fitted_rate),
    )
    return curve.model_copy(update=others)


def _model(windows: dict[int, WindowFit], region: Region, options: Options) -> Model:
    """Name the model after its last day and its content, so that equal fits share a name."""
    days = np.unique(np.concatenate([fit.windows["day"] for fit in windows.values()])).tolist()
    curves = {str(minutes): fit.curve for minutes, fit in windows.items()}
    content = [f"{key} {curve.a:.6g} {curve.b:.6g} {curve.c:.6g}" for key, curve in curves.items()]
    content += [f"{c.load.critical_load:.6g}" for c in curves.values() if c.load]
    content += [options.method, *sorted(region.cameras or ())]
    digest = hashlib.sha256(" ".join(content).encode()).hexdigest()
    feed = region.feed
    return Model(
        schema=SCHEMA,
        version=f"{date_of(days[-1])}-{digest[:8]}",
        region=region.name,
        method=options.method,
        timezone=options.zone.key,
        mean_day=options.mean_day,
        periods=list(options.periods),
        days=[date_of(day).isoformat() for day in days],
        windows=curves,
        cameras=region.camera_set,
        segments=feed.segments if feed else None,
        congestion=feed.kind if feed else None,
        journeys=region.journeys,
        scale=feed.scale if feed else None,
        off_scale=feed.off_scale if feed else None,
    )
