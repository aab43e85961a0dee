"""The days that `--from` and `--to` choose."""

from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from mfdstream.errors import InputError
from mfdvd.paper.delay import FOREVER_MS
from mfdvd.timebase import SECOND_MS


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
