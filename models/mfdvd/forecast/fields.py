"""A message's fields about the usual day and the next hour, and how far off they turn out."""

import math
from collections.abc import Iterable, Sequence
from operator import mul
from statistics import fmean
from typing import Literal, TypedDict

from mfdvd.forecast.terms import (
    MOST_CHANGE,
    UsualAhead,
    doubt_of,
    scaled,
    terms_ahead,
    unscaled,
    within,
)
from mfdvd.forecast.usual import at_minute, day_and_minute
from mfdvd.model import Model
from mfdvd.model.days import MINUTES_AHEAD, Rule

PUBLISHED_MINUTES = (15, 30, 60)
# A forecast is the middle of many courses, which peak at different times. So it understates
# their peaks, and one that comes this close to 1 counts as reaching it.
_LIKELY_TO_TOUCH = 0.95
_DIGITS = 4


class Forecast(TypedDict):
    saturation: float
    low: float
    high: float


class ForecastFields(TypedDict):
    usual: float | None
    usual_low: float | None
    usual_high: float | None
    forecast: dict[str, Forecast] | None
    forecast_basis: Literal["usual_day", "trend"] | None
    minutes_to_critical: int | None


def forecast_fields(
    model: Model | None, window_minutes: int, end_ms: int, level: float | None, now: float | None
) -> ForecastFields:
    """`level` and `now` are the message's `saturation` and `saturation_now`."""
    fields: ForecastFields = {
        "usual": None,
        "usual_low": None,
        "usual_high": None,
        "forecast": None,
        "forecast_basis": None,
        "minutes_to_critical": 0 if level is not None and level >= 1 else None,
    }
    if not (model and (learnt := (model.forecasting or {}).get(str(window_minutes)))):
        return fields
    kind, minute = day_and_minute(model, end_ms)
    usual = None
    if day := learnt.usual.get(kind):
        fields["usual"] = _rounded(at_minute(day.saturation, minute))
        fields["usual_low"] = _rounded(at_minute(day.low, minute))
        fields["usual_high"] = _rounded(at_minute(day.high, minute))
        usual = usual_ahead(day.saturation, minute) if learnt.by_usual_day else None
    rules = learnt.by_usual_day if usual else learnt.by_trend if now is not None else None
    if level is None or rules is None:
        return fields
    forecasts, course = {}, []
    for ahead, rule, given in zip(
        MINUTES_AHEAD, rules, terms_ahead(level, now, usual), strict=True
    ):
        if ahead in PUBLISHED_MINUTES:
            forecasts[str(ahead)] = forecast = forecast_by(rule, level, given)
            course.append(forecast["saturation"])
        else:
            course.append(round(unscaled(_scaled_ahead(rule, level, given)), _DIGITS))
    fields["forecast"] = forecasts
    fields["forecast_basis"] = "usual_day" if usual else "trend"
    fields["minutes_to_critical"] = minutes_to_critical(level, course)
    return fields


def usual_ahead(course: Sequence[float | None], minute: float) -> list[UsualAhead] | None:
    """Return one for each time ahead, or None if any is unknown."""
    now, peak, known = at_minute(course, minute), max(filter(None, course), default=0.0), []
    for ahead in MINUTES_AHEAD:
        if now is None or (then := at_minute(course, minute + ahead)) is None:
            return None
        known.append(UsualAhead(now, then, peak))
    return known


def _scaled_ahead(rule: Rule, level: float, given: Sequence[float]) -> float:
    return scaled(level) + within(math.fsum(map(mul, rule.weights, given)), MOST_CHANGE)


def forecast_by(rule: Rule, level: float, given: Sequence[float]) -> Forecast:
    middle = unscaled(value := _scaled_ahead(rule, level, given))
    doubt = doubt_of(max(level, middle), given, rule.doubts)
    return {
        "saturation": round(middle, _DIGITS),
        "low": round(unscaled(value - doubt), _DIGITS),
        "high": round(unscaled(value + doubt), _DIGITS),
    }


def minutes_to_critical(level: float, course: Sequence[float]) -> int | None:
    """`course` has the forecast for each of `MINUTES_AHEAD`."""
    if level >= 1:
        return 0
    aim, minutes = min(max(course), 1.0), 0
    if aim < _LIKELY_TO_TOUCH or aim <= level:
        return None
    for ahead, then in zip(MINUTES_AHEAD, course, strict=True):
        if then >= aim:
            return math.ceil(minutes + (ahead - minutes) * (aim - level) / (then - level))
        minutes, level = ahead, then
    return None


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, _DIGITS)


class ForecastError(TypedDict):
    """Errors are mean absolute ones, in saturation. `covered` is the intervals' share of hits."""

    error: float
    no_change_error: float
    covered: float
    forecasts: int


def error_of(outcomes: Iterable[tuple[float, Forecast, float]]) -> ForecastError | None:
    """Each outcome is the saturation at the time, the forecast, and the saturation that came."""
    rows = [
        (abs(told["saturation"] - came), abs(level - came), told["low"] <= came <= told["high"])
        for level, told, came in outcomes
    ]
    if not rows:
        return None
    error, unchanged, covered = (round(fmean(column), 4) for column in zip(*rows, strict=True))
    return {
        "error": error,
        "no_change_error": unchanged,
        "covered": covered,
        "forecasts": len(rows),
    }
