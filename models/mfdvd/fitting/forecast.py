"""Learn each window length's forecast, and try it on days that it has not seen.

It is learnt from what the model itself says of its history, as a worker would have published it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mfdvd.fitting.curves import Fit
from mfdvd.fitting.options import RECENT_MS, Options, date_of
from mfdvd.fitting.usual_days import calendar_of, usual_course, usual_day
from mfdvd.forecast.fields import (
    PUBLISHED_MINUTES,
    Forecast,
    ForecastError,
    error_of,
    forecast_by,
    usual_ahead,
)
from mfdvd.forecast.terms import MOST_CHANGE, OFFSET, terms
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import Model
from mfdvd.model.days import (
    DOUBT_LEVELS,
    MARK_MINUTES,
    MARKS,
    MINUTES_AHEAD,
    TERMS,
    Calendar,
    Forecasting,
    Rule,
)
from mfdvd.output.message import messages_for
from mfdvd.saturation import saturation
from mfdvd.timebase import DAY_MS, MINUTE_MS, Floats, Ints

# The weights that suited eight simulated and real networks together, for each time ahead. A city's
# own history moves them, the more so the longer it is.
_USUAL_DAY_WEIGHTS = (
    (0.45, 1.05, -0.6, 0.8, -0.1, 0.55, 1.7, 0.15),
    (0.35, 1.7, -0.7, 0.9, -0.19, 1.1, 1.85, 0.45),
    (0.15, 2.05, -1.0, 0.95, -0.25, 1.6, 2.2, 0.8),
    (0.05, 2.4, -2.0, 1.0, -0.28, 1.9, 2.2, 1.15),
)
_TREND_WEIGHTS = tuple(
    (lead, 0.6, -lead / 2, 0.0, 0.0, 0.0, 0.0, 0.0) for lead in (1.6, 2.7, 3.4, 3.8)
)
_PULL, _ROUNDS, _LEAST_MISS = 20.0, 8, 0.005
# A mild history never shows how sudden a jam is. So the doubt at 30 minutes is at least this, by
# doubt level. It grows as the root of the time ahead.
_LEAST_DOUBTS = (0.04, 0.1, 0.24)
_COVERED, _FEWEST_MISSES = 0.92, 20
_EVERY_MINUTES, _LEAST_DAY_MINUTES, _FEWEST_CASES = 5, 120, 24
_COLUMNS = ["end_ms", "saturation", "saturation_now"]


class Learnt(NamedTuple):
    """`errors` are on days left out, by the forecast's basis and then by minutes ahead."""

    forecasting: Forecasting
    errors: dict[str, dict[int, ForecastError]]


class _Cases(NamedTuple):
    """Moments of the history, for one time ahead. `terms` is indexed by [moment, term]."""

    day: Ints
    level: Floats
    terms: Floats
    came: Floats

    @property
    def change(self) -> Floats:
        return np.log((self.came + OFFSET) / (self.level + OFFSET))

    def on(self, day: int, *, only: bool) -> "_Cases":
        return _Cases(*(column[(self.day == day) == only] for column in self))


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


def with_forecast(fit: Fit, levels: Mapping[int, pd.DataFrame], options: Options) -> Fit:
    """`levels` are by window length. `options` have the calendar of every day."""
    if not levels:
        return fit
    calendar = calendar_of(options.is_workday, date_of(int(fit.series["end_ms"].max()) // DAY_MS))
    numbers, forecasting, errors = dict.fromkeys(_COLUMNS[1:], float), {}, {}
    for minutes, table in sorted(levels.items()):
        if found := learn_forecasting(table.astype(numbers), calendar, options):
            forecasting[str(minutes)], errors[minutes] = found
    model = fit.model.model_copy(update={"calendar": calendar, "forecasting": forecasting})
    return replace(fit, model=model, forecast_errors=errors, levels=levels[min(levels)])


def learn_forecasting(table: pd.DataFrame, calendar: Calendar, options: Options) -> Learnt | None:
    """`table` has `end_ms`, `saturation` and `saturation_now`, in order, for one window length."""
    table = table.dropna(subset="saturation").drop_duplicates("end_ms")
    if len(table) < _FEWEST_CASES:
        return None
    history = _History(table, options)
    marks = history.marks()
    kinds = [calendar.kind_of(date_of(day)) for day in marks.index]
    by_kind = {kind: marks[[own == kind for own in kinds]] for kind in dict.fromkeys(kinds)}
    if not by_kind:
        return None
    forecasting = Forecasting(usual={k: usual_day(days.to_numpy()) for k, days in by_kind.items()})
    if history.gap_ms > min(MINUTES_AHEAD) * MINUTE_MS:
        return Learnt(forecasting, {})

    # Each day is held against the usual course of the others, as a new day will be.
    others = {
        day: usual_course(days.drop(day).to_numpy())
        for days in by_kind.values()
        for day in days.index
        if len(days) > 1
    }
    errors = {}
    if found := _rules(history.cases(others), _USUAL_DAY_WEIGHTS):
        forecasting.by_usual_day, errors["usual_day"] = found
    if table["saturation_now"].notna().any() and (
        found := _rules(history.cases(None), _TREND_WEIGHTS)
    ):
        forecasting.by_trend, errors["trend"] = found
    return Learnt(forecasting, errors)


class _History:
    def __init__(self, table: pd.DataFrame, options: Options) -> None:
        self._table, self._options = table, options
        self._ends_ms, self._levels = table["end_ms"].to_numpy(), table["saturation"].to_numpy()
        self.gap_ms = int(np.median(np.diff(self._ends_ms)))

    def marks(self) -> pd.DataFrame:
        """Return the mean around each mark, with a row for each day that has enough."""
        starts = np.unique(self._ends_ms // MINUTE_MS)
        minutes = np.unique(np.add.outer(starts, np.arange(self.gap_ms // MINUTE_MS + 1)))
        day, minute = self._options.local(minutes * MINUTE_MS)
        mark = (minute + MARK_MINUTES // 2) // MARK_MINUTES % MARKS
        table = pd.DataFrame({"day": day, "mark": mark, "level": self._at(minutes * MINUTE_MS)})
        table = table[table.groupby("day")["level"].transform("count") >= _LEAST_DAY_MINUTES]
        return table.pivot_table("level", "day", "mark").reindex(columns=range(MARKS))

    def cases(self, usual: Mapping[int, Sequence[float | None]] | None) -> list[_Cases]:
        """`usual` has each day's usual course. None gives the terms of the trend alone."""
        table = self._table[~(self._table["end_ms"] // (_EVERY_MINUTES * MINUTE_MS)).duplicated()]
        ends_ms, levels = table["end_ms"].to_numpy(), table["saturation"].to_numpy()
        days, minutes = self._options.local(ends_ms)
        given = np.full((len(MINUTES_AHEAD), len(table), TERMS), np.nan)
        rows = zip(days.tolist(), minutes.tolist(), levels, table["saturation_now"], strict=True)
        for row, (day, minute, level, now) in enumerate(rows):
            now = None if np.isnan(now) else now
            if usual is None:
                given[:, row] = np.nan if now is None else terms(level, now, None)
            elif day in usual and (aheads := usual_ahead(usual[day], minute)):
                given[:, row] = [terms(level, now, ahead) for ahead in aheads]
        cases = []
        for ahead, own in zip(MINUTES_AHEAD, given, strict=True):
            came = self._at(ends_ms + ahead * MINUTE_MS)
            known = ~np.isnan(came + own[:, 0])
            cases.append(_Cases(days[known], levels[known], own[known], came[known]))
        return cases

    def _at(self, times_ms: Ints) -> Floats:
        """Go straight from one message to the next, but not across a gap."""
        ends_ms = self._ends_ms
        after = ends_ms.searchsorted(times_ms).clip(1, len(ends_ms) - 1)
        known = (ends_ms[after] - ends_ms[after - 1] <= self.gap_ms) | np.isin(times_ms, ends_ms)
        return np.where(known, np.interp(times_ms, ends_ms, self._levels, np.nan, np.nan), np.nan)


def _rules(
    cases: Sequence[_Cases], priors: Sequence[Sequence[float]]
) -> tuple[list[Rule], dict[int, ForecastError]] | None:
    if any(len(own.day) < _FEWEST_CASES for own in cases):
        return None
    rules, errors = [], {}
    for ahead, own, prior in zip(MINUTES_AHEAD, cases, map(np.array, priors), strict=True):
        left_out = {day: _weights(own.on(day, only=False), prior) for day in np.unique(own.day)}
        weights = np.array([left_out[day] for day in own.day])
        change = (own.terms * weights).sum(axis=1).clip(-MOST_CHANGE, MOST_CHANGE)
        misses = abs(own.change - change)
        levels = np.maximum(own.level, (own.level + OFFSET) * np.exp(change) - OFFSET)
        rules.append(_rule(_weights(own, prior), levels, misses, ahead))
        if ahead in PUBLISHED_MINUTES:
            outcomes: list[tuple[float, Forecast, float]] = []
            for day, theirs in left_out.items():
                rule = _rule(theirs, levels[own.day != day], misses[own.day != day], ahead)
                outcomes += _outcomes(rule, own.on(day, only=True))
            if error := error_of(outcomes):
                errors[ahead] = error
    return rules, errors


def _weights(cases: _Cases, prior: Floats) -> Floats:
    """Least absolute error in saturation, by reweighted least squares, pulled towards `prior`."""
    given, size, weights = cases.terms, cases.level + OFFSET, prior
    rest, misses = cases.change - given @ prior, np.full(len(size), 10 * _LEAST_MISS)
    for _ in range(_ROUNDS):
        weighted = given.T * (size / misses)
        weights = prior + np.linalg.solve(weighted @ given + _PULL * np.eye(TERMS), weighted @ rest)
        misses = np.maximum(abs(cases.change - given @ weights), _LEAST_MISS)
    return weights


def _rule(weights: Floats, levels: Floats, misses: Floats, ahead: int) -> Rule:
    nearest = abs(np.subtract.outer(levels, DOUBT_LEVELS)).argmin(axis=1)
    doubts = np.array(_LEAST_DOUBTS) * np.sqrt(ahead / 30)
    for at in range(len(doubts)):
        if len(own := misses[nearest == at]) >= _FEWEST_MISSES:
            doubts[at] = max(doubts[at], np.quantile(own, _COVERED))
        elif at:
            doubts[at] = max(doubts[at], doubts[at - 1])
    return Rule(
        weights=weights.clip(-100, 100).round(3).tolist(),
        doubts=doubts.clip(0, 5).round(3).tolist(),
    )


def _outcomes(rule: Rule, cases: _Cases) -> Iterator[tuple[float, Forecast, float]]:
    for level, given, came in zip(*(column.tolist() for column in cases[1:]), strict=True):
        yield level, forecast_by(rule, level, given), came
