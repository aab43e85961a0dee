"""Fit a model to a history of reads and congestion, or to a series.

    stage           file               gives
    measure         measure.py         the camera set, the journeys, the feed, and every window
    correct         correct.py         those windows without the sensors' faults
    place the peak  critical_point.py  the load at which the traffic is highest
    fit the curve   curves.py          the paper's G for each window length, with its peak there
    judge           verdict.py         whether the model can go live

A series is measured already, and the paper's own method corrects, places and judges nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from mfdvd.fitting.agreement import learn_agreement, learn_usual_flow
from mfdvd.fitting.correct import correct
from mfdvd.fitting.critical_point import place_peak
from mfdvd.fitting.curves import Fit, fit_curves
from mfdvd.fitting.feed import kind_of
from mfdvd.fitting.forecast import levels_of_series, levels_of_steps, with_forecast
from mfdvd.fitting.gating import learn_gating
from mfdvd.fitting.measure import Survey, measure, measure_as_the_paper
from mfdvd.fitting.options import Options
from mfdvd.fitting.verdict import judge
from mfdvd.measuring.history import History
from mfdvd.measuring.layout import Region
from mfdvd.paper.delay import SampleHistory

__all__ = ["Fit", "fit_history", "fit_series"]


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
    if options.method == "paper":
        return _fit_as_the_paper(reads, samples, region, window_minutes, options, on_step)
    survey = measure(reads, samples, region, window_minutes, options, on_step)
    survey, sensors = correct(survey, options)
    on_its_days = survey.cameras.on_its_days(options)
    points = place_peak(survey.series, window_minutes, on_its_days)
    fit = fit_curves(survey.series, survey.region, points, on_its_days)
    fit = _with_what_is_usual(fit, survey, options)
    return judge(replace(fit, cameras=survey.cameras, feed=survey.feed, sensors=sensors))


def fit_series(
    series: pd.DataFrame, region: str, window_minutes: Sequence[int], options: Options
) -> Fit:
    """Fit each window length that the series allows. Raises `FitError` if it allows none."""
    if options.method == "paper":
        return fit_curves(series, Region(region), dict.fromkeys(window_minutes), options)
    points = place_peak(series, window_minutes, options)
    fit = fit_curves(series, Region(region), points, options)
    return judge(with_forecast(fit, levels_of_series(fit.model, series), options))


def _fit_as_the_paper(
    reads: History,
    samples: SampleHistory,
    region: Region,
    window_minutes: Sequence[int],
    options: Options,
    on_step: Callable[[int], None],
) -> Fit:
    series, region, cameras = measure_as_the_paper(
        reads, samples, region, window_minutes, options, on_step
    )
    fit = fit_curves(series, region, dict.fromkeys(window_minutes), cameras.on_its_days(options))
    fit.model.congestion = kind_of(samples.on(region.segments))
    return replace(fit, cameras=cameras)


def _with_what_is_usual(fit: Fit, survey: Survey, options: Options) -> Fit:
    """Add what a worker needs beside the curves: to check its sensors, to forecast and to gate."""
    model, point = fit.model, next(iter(fit.windows.values())).point
    for minutes, window in fit.windows.items():
        window.curve.thinning = survey.thinning[minutes]
    model.outside_share = survey.outside_share
    model.few_sensors = bool(fit.spread and fit.spread.is_thin)
    model.usual_flow = learn_usual_flow(point) if point else None
    if model.journeys:
        model.agreement = learn_agreement(survey, model.journeys)
    if not point:
        return fit
    fit = with_forecast(fit, levels_of_steps(model, survey.recent), options)
    if survey.region.gates and fit.levels is not None:
        fit.model.gating = learn_gating(survey.recent, fit.levels, point)
    if fit.model.calendar:
        fit.model.usual_roads = survey.roads.usual(fit.model.calendar)
    return fit
