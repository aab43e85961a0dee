"""Which local days are workdays: the country's calendar, and then the user's own lists."""

import logging
from collections.abc import Callable
from datetime import date
from importlib.resources import files

import holidays
import numpy as np
from numpy.typing import ArrayLike

from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdvd.fitting.options import Method, Options, is_weekday

log = logging.getLogger(__name__)

_NO_COUNTRY = "NONE"
_NIGHT, _ABOUT_AS_LIGHT = slice(0, 6), 1.25


def fit_options(
    settings: Settings, method: Method = "anchored", *, mean_day: bool = False
) -> Options:
    """Raises `InputError` for a country that has no calendar."""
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
