"""Give a fitted model its usual days, its usual roads and its forecast.

They are learnt from what the model itself says of its history, as a worker would have published it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from mfdvd.congestion.samples import SampleHistory
from mfdvd.estimates.saturation import saturation
from mfdvd.estimates.time_of_day import time_of_day_factor
from mfdvd.fitting.fit import Fit
from mfdvd.fitting.forecast_rules import learn_forecasting
from mfdvd.fitting.options import Options, date_of
from mfdvd.fitting.road_history import RoadHistory
from mfdvd.fitting.usual_days import calendar_of
from mfdvd.measuring.history import FilteredHistory, History, measure
from mfdvd.measuring.layout import Layout, Region
from mfdvd.model.days import Calendar
from mfdvd.output.message import States, messages_for
from mfdvd.timebase import DAY_MS, MINUTE_MS

# What is usual changes with the seasons, so older days are left out.
RECENT_DAYS = 42
_COLUMNS = ["end_ms", "saturation", "saturation_now"]


def with_forecast(
    fit: Fit,
    reads: History,
    samples: SampleHistory,
    region: Region,
    options: Options,
    on_step: Callable[[int], None] = lambda end_ms: None,
) -> Fit:
    """`options` are those that the fit was given, with the calendar of every day."""
    if not (lengths := _lengths_with_saturation(fit)):
        return fit
    since_ms, models = _since_ms(fit), {region.name: fit.model}
    recent = FilteredHistory(reads, lambda piece: piece.take(piece.times_ms >= since_ms))
    step_ms = max(options.step_ms, MINUTE_MS)
    layout = Layout([region], lengths, step_ms).under(models)
    roads = RoadHistory(fit.model, samples.on(region.segments), options, step_ms)
    rows: dict[int, list[tuple[int, float | None, float | None]]] = {n: [] for n in lengths}
    states: States = {}
    for step in measure(recent, samples, layout):
        on_step(end_ms := step[0].end_ms)
        roads.note(step[0])
        for message in messages_for(step, models, states):
            levels = message["saturation"], message["saturation_now"]
            rows[message["window_minutes"]].append((end_ms, *levels))
    tables = {n: pd.DataFrame(own, columns=_COLUMNS) for n, own in rows.items()}
    fit = _with_rules(fit, tables, calendar := _calendar(fit, options), options)
    fit.model.usual_roads = roads.usual(calendar)
    return fit


def with_forecast_from_series(fit: Fit) -> Fit:
    """A series has no `saturation_now`, and no roads."""
    tables, zone = {}, fit.options.zone.key
    series = fit.series[fit.series["end_ms"] >= _since_ms(fit)].sort_values("end_ms")
    for minutes in _lengths_with_saturation(fit):
        load = fit.windows[minutes].curve.load
        assert load
        own = series[series["window_minutes"] == minutes]
        levels = [
            saturation(flow / time_of_day_factor(load.evening or 1, middle_ms, zone), delay, load)
            for flow, delay, middle_ms in zip(
                own[load.flow], own["delay"], own["end_ms"] - minutes * MINUTE_MS // 2, strict=True
            )
        ]
        tables[minutes] = own[["end_ms"]].assign(saturation=levels, saturation_now=np.nan)
    return _with_rules(fit, tables, _calendar(fit, fit.options), fit.options) if tables else fit


def _with_rules(
    fit: Fit, tables: Mapping[int, pd.DataFrame], calendar: Calendar, options: Options
) -> Fit:
    numbers = dict.fromkeys(_COLUMNS[1:], float)
    learnt = {
        minutes: found
        for minutes, table in tables.items()
        if (found := learn_forecasting(table.astype(numbers), calendar, options))
    }
    forecasting = {str(minutes): own.forecasting for minutes, own in learnt.items()}
    model = fit.model.model_copy(update={"calendar": calendar, "forecasting": forecasting})
    errors = {minutes: own.errors for minutes, own in learnt.items()}
    return replace(fit, model=model, forecast_errors=errors)


def _lengths_with_saturation(fit: Fit) -> list[int]:
    return [minutes for minutes, window in sorted(fit.windows.items()) if window.curve.load]


def _since_ms(fit: Fit) -> int:
    return int(fit.series["end_ms"].max()) - RECENT_DAYS * DAY_MS


def _calendar(fit: Fit, options: Options) -> Calendar:
    return calendar_of(options.is_workday, date_of(int(fit.series["end_ms"].max()) // DAY_MS))
