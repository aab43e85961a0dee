"""Which days count: those that `--from` and `--to` choose, and of them the workdays."""

import logging
from collections.abc import Callable
from datetime import date, datetime, time, timedelta, tzinfo
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdvd.fitting.options import Method, Options, is_weekday
from mfdvd.paper.delay import FOREVER_MS
from mfdvd.timebase import SECOND_MS

log = logging.getLogger(__name__)
_NO_COUNTRY = "NONE"
_NIGHT, _ABOUT_AS_LIGHT = slice(0, 6), 1.25


class Days(NamedTuple):
    """Both are included, and are the city's."""

    first: date | None = None
    last: date | None = None

    @classmethod
    def of(cls, first: date | str | None, last: date | str | None) -> "Days":
        """Raises `InputError`."""
        days = cls(_day(first), _day(last))
        if days.first and days.last and days.first > days.last:
            raise InputError(f"--from {days.first} is after --to {days.last}")
        return days

    def with_earlier(self, days: int) -> "Days":
        return Days(self.first and self.first - timedelta(days), self.last)

    def span_ms(self, zone: tzinfo) -> tuple[int, int]:
        def start_ms(day: date) -> int:
            return round(datetime.combine(day, time(), zone).timestamp() * SECOND_MS)

        after = self.last and self.last + timedelta(1)
        return start_ms(self.first) if self.first else 0, start_ms(after) if after else FOREVER_MS

    def __str__(self) -> str:
        return " ".join(
            f"{word} {day}" for word, day in zip(("from", "to"), self, strict=True) if day
        )


def _day(given: date | str | None) -> date | None:
    try:
        day = date.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        day = date.min
    if day and not 2000 <= day.year < 2200:
        raise InputError(f"{given!r} is not a date like 2026-03-12")
    return day.date() if isinstance(day, datetime) else day


ALL_DAYS = Days()


def fit_options(
    settings: Settings, method: Method = "anchored", *, mean_day: bool = False
) -> Options:
    """The user's own lists go before the country's calendar. Raises `InputError`."""
    by_calendar = _calendar(settings)

    def is_workday(day: date) -> bool:
        return day in settings.workday or (day not in settings.holiday and by_calendar(day))

    return Options(
        settings.zone,
        is_workday,
        method,
        mean_day,
        settings.periods,
        settings.tau0,
        settings.step_ms,
    )


def _calendar(settings: Settings) -> Callable[[date], bool]:
    import holidays  # It is slow to import, and only a fit needs it.

    code = (settings.country or _country_of(settings.zone.key)).strip().upper()
    country, _, part = code.partition("-")
    if code != _NO_COUNTRY:
        try:
            calendar = holidays.country_holidays(country, subdiv=part or None)
        except (NotImplementedError, TypeError):
            if settings.country:
                raise InputError(
                    f"there is no holiday calendar for {code!r}; give --country an ISO 3166 code "
                    "such as CN or DE-BY, or none"
                ) from None
        else:
            log.info("workdays follow the calendar of %s; --country changes that", code)
            return calendar.is_working_day
    log.info("workdays are Monday to Friday; --country adds a calendar of public holidays")
    return is_weekday


def _country_of(zone: str) -> str:
    table = (files("tzdata") / "zoneinfo" / "zone.tab").read_text("utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    return next((row[0] for row in rows if row[2] == zone), _NO_COUNTRY)


def require_zone(settings: Settings, by_utc_hour: ArrayLike) -> None:
    """With no zone, UTC serves only if the traffic of its night is about as light as any.

    Otherwise workdays and the usual day would be cut at the wrong hours. Raises `InputError`.
    """
    around = np.sum([np.roll(by_utc_hour, shift) for shift in (-1, 0, 1)], axis=0)
    if not settings.timezone and around[_NIGHT].min() > _ABOUT_AS_LIGHT * around.min():
        raise InputError(
            f"the traffic is lightest at about {around.argmin():02}:30 UTC, which is not at night; "
            "give the city's zone, as in --timezone Asia/Shanghai, or else --timezone UTC"
        )
