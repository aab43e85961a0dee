"""Fit a model to a history of reads and congestion, or to a series."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from mfdvd.fitting.agreement import learn_agreement
from mfdvd.fitting.camera_set import CameraSelection, choose_cameras
from mfdvd.fitting.feed_model import FeedFit, kind_of
from mfdvd.fitting.gating import learn_gating
from mfdvd.fitting.loads import with_feed_line, with_slowdowns
from mfdvd.fitting.looking_ahead import learn_forecasts, levels_of_series, levels_of_steps
from mfdvd.fitting.options import FitError, Options, date_of
from mfdvd.fitting.sensor_history import SensorHistory
from mfdvd.fitting.series import LOAD_MINUTES, parts_of, series_of
from mfdvd.fitting.spread import Spread
from mfdvd.fitting.survey import Survey, own_input, take_survey
from mfdvd.fitting.usual_days import calendar_of
from mfdvd.fitting.usual_flow import learn_usual_flow
from mfdvd.fitting.verdict import Reason, reasons_against, reasons_of_feed, verdict_of
from mfdvd.fitting.window_fit import WindowFit, critical_point, fit_window
from mfdvd.forecast.errors import ForecastError
from mfdvd.measuring.history import FilteredHistory, History
from mfdvd.measuring.layout import Layout, Region
from mfdvd.model import SCHEMA, CameraSet, Model
from mfdvd.paper.delay import SampleHistory
from mfdvd.timebase import DAY_MS, MINUTE_MS


@dataclass(frozen=True)
class Fit:
    """A model, and what it was made from. `failures` says why a window length has no curve."""

    model: Model
    windows: dict[int, WindowFit]
    failures: dict[int, str]
    series: pd.DataFrame
    options: Options
    cameras: CameraSelection | None
    feed: FeedFit | None = None
    sensors: SensorHistory | None = None
    spread: Spread | None = None
    # On days left out: by window length, the forecast's basis, and minutes ahead.
    forecast_errors: dict[int, dict[str, dict[int, ForecastError]]] = field(default_factory=dict)
    # Why the model is not ready.
    reasons: Sequence[Reason] = ()
    # The saturation that the model gives its own history, in the shortest windows.
    levels: pd.DataFrame | None = None


def fit_history(
    reads: History,
    samples: SampleHistory,
    region: Region,
    window_minutes: Sequence[int],
    options: Options,
    on_step: Callable[[int], None] = lambda end_ms: None,
) -> Fit:
    """Fit each window length that the data allow. Raises `FitError` if they allow none.

    `on_step` is told how far in event time the work has come.
    """
    if options.method != "paper":
        survey = take_survey(reads, samples, region, window_minutes, options, on_step)
        return fit_survey(survey, options)
    reads, samples = own_input(reads, samples, region, options)
    if not samples.names:
        raise FitError("the paper's fit needs congestion data")
    cameras = choose_cameras(reads, samples, options)
    region = region.counting(CameraSet(names=cameras.chosen.names))
    reads = FilteredHistory(reads, lambda piece: piece.by(region.cameras))
    layout = Layout([region], window_minutes, math.gcd(*window_minutes) * MINUTE_MS)
    series = series_of(reads, samples, layout, lambda step: on_step(step[0].end_ms))
    fit = _fit(series, region, window_minutes, cameras.on_its_days(options), cameras)
    fit.model.congestion = kind_of(samples)
    return fit


def fit_survey(survey: Survey, options: Options) -> Fit:
    """Raises `FitError`."""
    parts = parts_of(survey.series)
    journeys = survey.region.journeys and with_feed_line(survey.region.journeys, parts)
    region = replace(survey.region, journeys=journeys)
    series = with_slowdowns(survey.series, journeys)
    on_its_days, spread = survey.cameras.on_its_days(options), Spread.of(region)
    fit = _fit(series, region, survey.window_minutes, on_its_days, survey.cameras, spread.doubt)
    for minutes, window in fit.windows.items():
        window.curve.thinning = survey.thinning[minutes]
    model, point = fit.model, next(iter(fit.windows.values())).point
    model.usual_flow = learn_usual_flow(point) if point else None
    if journeys and (shares := survey.cameras.chosen.shares):
        model.agreement = learn_agreement(parts, survey.drags, survey.flowing, journeys, shares)
    model.outside_share, model.few_sensors = survey.outside_share, spread.is_thin
    fit = replace(fit, feed=survey.feed, sensors=survey.sensors, spread=spread)
    fit = _judged(fit, levels_of_steps(model, survey.recent) if point else {}, options)
    if region.gates and point and fit.levels is not None:
        model.gating = learn_gating(survey.recent, fit.levels, point)
    if model.calendar:
        model.usual_roads = survey.roads.usual(model.calendar)
    return fit


def fit_series(
    series: pd.DataFrame, region: str, window_minutes: Sequence[int], options: Options
) -> Fit:
    """Fit each window length that the series allows. Raises `FitError` if it allows none."""
    fit = _fit(series, Region(region), window_minutes, options, None)
    if options.method == "paper":
        return fit
    return _judged(fit, levels_of_series(fit.model, series), options)


def _fit(
    series: pd.DataFrame,
    region: Region,
    window_minutes: Sequence[int],
    options: Options,
    cameras: CameraSelection | None,
    sensor_doubt: float = 0.0,
) -> Fit:
    windows, failures = {}, {}
    point_on = cache(lambda minutes: critical_point(series, minutes, options))
    for minutes in window_minutes:
        # A slowdown is taken in parts of ten minutes, whatever the window's length.
        on = LOAD_MINUTES if series["slowdown"].notna().any() else minutes
        point = None if options.method == "paper" else point_on(on)
        try:
            windows[minutes] = fit_window(series, minutes, options, point, sensor_doubt)
        except FitError as error:
            failures[minutes] = f"no fit at {minutes} minutes: {error}"
    if not windows:
        raise FitError(failures[window_minutes[0]])
    return Fit(_model(windows, region, options), windows, failures, series, options, cameras)


def _judged(fit: Fit, levels: Mapping[int, pd.DataFrame], options: Options) -> Fit:
    """Add the forecast, and then the verdict. `options` have the calendar of every day."""
    model, errors = fit.model, {}
    if levels:
        last_day = date_of(int(fit.series["end_ms"].max()) // DAY_MS)
        model.calendar = calendar_of(options.is_workday, last_day)
        learnt = learn_forecasts(model, levels, options)
        model.forecasting = {str(minutes): own.forecasting for minutes, own in learnt.items()}
        errors = {minutes: own.errors for minutes, own in learnt.items()}
    reasons = reasons_against(fit.windows, fit.failures, fit.spread, errors)
    if fit.sensors:
        reasons[:0] = reasons_of_feed(fit.sensors.feed_gaps, len(model.days or ()))
    model.verdict = verdict_of(reasons)
    return replace(
        fit, forecast_errors=errors, reasons=reasons, levels=levels[min(levels)] if levels else None
    )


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
