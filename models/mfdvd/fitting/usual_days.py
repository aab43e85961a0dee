"""The usual course of each kind of day, from the saturations of a history."""

from collections.abc import Callable
from datetime import date, timedelta

import numpy as np

from mfdvd.fitting.options import is_weekday
from mfdvd.model.days import Calendar, UsualDay
from mfdvd.timebase import Floats

# The calendar reaches this many days before and after the history's last one.
_CALENDAR_DAYS = range(-730, 1100)
# The mean of these is as little moved by a gridlock as the median, and less by chance.
_MIDDLE, _RANGE = (0.3, 0.5, 0.7), (0.1, 0.9)
# The range is at least this share to either side, for one day. It narrows as days are added.
_LEAST_SPREAD = 0.15


def calendar_of(is_workday: Callable[[date], bool], last_day: date) -> Calendar:
    days = (last_day + timedelta(later) for later in _CALENDAR_DAYS)
    odd = [day for day in days if is_workday(day) != is_weekday(day)]
    return Calendar(
        holidays=[day for day in odd if is_weekday(day)],
        workdays=[day for day in odd if not is_weekday(day)],
    )


def usual_course(days: Floats) -> list[float | None]:
    """`days` is indexed by [day, mark], with NaN where there is no saturation."""
    return _listed(_smoothed(quantiles(days, _MIDDLE).mean(axis=0)))


def usual_day(days: Floats) -> UsualDay:
    middle = np.array(course := usual_course(days), float)
    low, high = map(_smoothed, quantiles(days, _RANGE))
    spread = middle * _LEAST_SPREAD / np.sqrt(len(days))
    return UsualDay(
        saturation=course,
        low=_listed(np.minimum(low, middle - spread)),
        high=_listed(np.maximum(high, middle + spread)),
    )


def quantiles(days: Floats, shares: tuple[float, ...]) -> Floats:
    """Over the first axis. NaN where under a third of the days have a value.

    NumPy's own `nanquantile` loops over the columns in Python.
    """
    ordered, counts = np.sort(days, axis=0), np.count_nonzero(~np.isnan(days), axis=0)
    places = np.multiply.outer(shares, np.maximum(counts - 1, 0))
    below, above = (
        np.take_along_axis(ordered, rows.astype(int), axis=0)
        for rows in (np.floor(places), np.ceil(places))
    )
    return np.where(3 * counts >= len(days), below + (above - below) * (places % 1), np.nan)


def _smoothed(course: Floats) -> Floats:
    sides = np.roll(course, 1) + np.roll(course, -1)
    return np.where(np.isnan(sides), course, 0.6 * course + 0.2 * sides)


def _listed(course: Floats) -> list[float | None]:
    return [None if np.isnan(value) else round(value, 4) for value in course.tolist()]
