"""Give a fitted model its usual days and its forecast.

They are learnt from what the model itself says of its history, as a worker would have published it.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from mfdvd.fitting.forecast_rules import Learnt, learn_forecasting
from mfdvd.fitting.options import Options
from mfdvd.fitting.survey import RECENT_MS
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import Model
from mfdvd.output.message import messages_for
from mfdvd.saturation import saturation

_COLUMNS = ["end_ms", "saturation", "saturation_now"]


def levels_of_steps(model: Model, steps: Iterable[list[Measurement]]) -> dict[int, pd.DataFrame]:
    rows: dict[int, list[tuple[int, float | None, float | None]]] = {}
    for step in steps:
        for message in messages_for(step, {model.region: model}, {}):
            levels = message["saturation"], message["saturation_now"]
            rows.setdefault(message["window_minutes"], []).append((step[0].end_ms, *levels))
    return {minutes: pd.DataFrame(own, columns=_COLUMNS) for minutes, own in rows.items()}


def levels_of_series(model: Model, series: pd.DataFrame) -> dict[int, pd.DataFrame]:
    """A series has no `saturation_now`."""
    series = series[series["end_ms"] >= series["end_ms"].max() - RECENT_MS].sort_values("end_ms")
    tables = {}
    for minutes, curve in model.windows.items():
        if load := curve.load:
            own = series[series["window_minutes"] == int(minutes)]
            pairs = zip(own[load.flow], own["delay"], strict=True)
            levels = [saturation(flow, delay, load) for flow, delay in pairs]
            tables[int(minutes)] = own[["end_ms"]].assign(saturation=levels, saturation_now=np.nan)
    return tables


def learn_forecasts(
    model: Model, levels: Mapping[int, pd.DataFrame], options: Options
) -> dict[int, Learnt]:
    """The model needs its calendar. The result is by window length."""
    assert model.calendar
    numbers = dict.fromkeys(_COLUMNS[1:], float)
    return {
        minutes: found
        for minutes, table in sorted(levels.items())
        if (found := learn_forecasting(table.astype(numbers), model.calendar, options))
    }
