"""How far forecasts were off, beside the guess that nothing would change."""

from collections.abc import Iterable
from statistics import fmean
from typing import TypedDict

from mfdvd.forecast.fields import Forecast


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
