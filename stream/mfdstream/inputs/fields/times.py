"""Read each row's instant: from its time in any form, or its date and clock time, and the zone."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mfdstream.config.input_choices import DateOrder
from mfdstream.inputs.fields.columns import UTC_OFFSET, Column, Columns, as_text, is_blank
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.inputs.fields.numbers import ROUNDED, to_number
from mfdvd.timebase import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, Floats, Mask

# How their names begin, in the languages of western Europe.
_MONTHS = (
    "JAN|ENE|GEN F[EÉ][BV] M[AÄ]R|MRZ|MRT|MAART A[PVB]R MA[YIJG]|MEI JUN|JUIN|GIU JUL|JUIL|LUG "
    "AUG|AO[ÛU]|AGO SE[PT] O[CKTU]T NOV D[EÉI][CZ]"
)
_WEEKDAY = re.compile(
    r"\b(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*|DE\b)|(?:星期|周).|(?<=\d)(?:ST|ND|RD|TH)\b"
)
_PART = re.compile(r"\d+|[A-ZÄÇÉÛ]+")
_COMPACT_DATE = re.compile(r"(20\d\d)(\d\d)(\d\d)")
# A date whose order is open to doubt, at the start of a time.
UNORDERED = re.compile(r"(?<![\d/.-])\d\d?([-/.]) ?\d\d?\1 ?(?:\d{4}|\d\d)(?!\d)")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
# Where epochs in milli-, micro- and nanoseconds begin: in 1973, or in the unit before, 5138.
_UNITS_FROM = (1e11, 1e14, 1e17)
_COMPACT_DIGITS = (12, 14, 17)
_MANY = 64
_ISO = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d")
_NUMBER = re.compile(r"\d+([.,]\d+)?([eE]\+?\d+)?")
_ZONE = (
    r"\s*(?P<utc>Z|UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<zh>\d\d?)(?::?(?P<zm>[0-5]\d))?)?(?:\[.+\])?"
)
CLOCK = (
    r"(?P<half>[上下]午|午[前後]|오[전후]|[AP]M)?\s*"
    r"(?P<h>\d\d?)(?:[:.H]|[时点時] ?)(?P<m>\d\d?)(?:分 ?|M|(?=\D|$))"
    r"(?:[:.]?(?P<s>\d\d?)[秒S]?(?:[.,:](?P<part>\d+))?)?\s*(?:(?P<noon>[AP])\.?\s?M\.?|UHR|H)?"
    + _ZONE
)
_WRITTEN = re.compile(
    r"(?P<date>.{5,40}?)(?:[T_,\s]+|(?<=日)|(?<=\d\d)[-:](?=\d\d\D\d\d\D))" + CLOCK
)
# Other orders and signs, and how each is rewritten into one of the forms above.
_RESPELT = (
    (r" (?:AT|UM|À) ", " "),
    (r"^/DATE\((\d+)(?:[+-]\d{4})?\)/$", r"\1"),  # .NET's epoch.
    (r"^(\d{4}([-_:])\d\d\2\d\d)[-_T ](\d\d)[-_:]?(\d\d)[-_:]?(\d\d)\b", r"\1 \3:\4:\5"),
    (r"^(\D+ \d\d?) (\d\d?:.*) (\d{4})$", r"\1 \3 \2"),  # The year last, as in C and Java.
    (r"^(\d\d?:\d\d[:.\d]*(?: ?[AP]M)?),? (.{6,})$", r"\2 \1"),  # The clock first.
    (r"(?<=[+-]\d{4}) \(.*\)$", ""),  # JavaScript names the zone after its offset.
    (r"^(\d{4} \S+ \d\d?|\S{6,})(?: 00:00:00)? (\d\d?) (\d\d?)$", r"\1 \2:\3"),  # In columns.
    (r"^(\d{4} \S+ \d\d?|\S{6,})(?: 00:00:00)? (\d\d?) (\d\d?) ([\d.]+)$", r"\1 \2:\3:\4"),
)
_RESPELLINGS = [(re.compile(pattern), form) for pattern, form in _RESPELT]
_COMPACT = re.compile(
    r"(?P<date>20\d{6})[T_ -]?(?P<h>\d\d)(?P<m>\d\d)(?:(?P<s>\d\d)\.?(?P<part>\d*))?" + _ZONE
)
_AFTERNOON = ("P", "PM", "下午", "午後", "오후")
# A word that we do not know may say which half of the day is meant.
_FOREIGN_WORD = re.compile(r"[^\x00-\xff年月日년월일星期周一二三四五六天]")
_NO_TIME = (math.nan, False)
# 2000-01-01. An earlier time comes from a clock that was never set.
EARLIEST_MS = 946_684_800_000
_LATEST_MS = 100 * EARLIEST_MS
# Spreadsheets count days from here. These are the years 2000 to 2099.
SERIAL_ZERO = date(1899, 12, 30)
_SERIALS = (36_526, 73_051)
_CLOCK = re.compile(CLOCK)
_MIDNIGHT = re.compile(r"[T ]+(?:0?0:00(?::00(?:\.0+)?)?Z?|12:00(?::00)? ?AM)$")


@lru_cache(4096)
def certain_date(text: str) -> date | None:
    """Read a date, in capitals, that starts with its year or spells its month."""
    compact = _COMPACT_DATE.fullmatch(text)
    parts = list(compact.groups()) if compact else _PART.findall(_WEEKDAY.sub(" ", text))
    if len(parts) != 3:
        return None
    for place, part in enumerate(parts[:2]):
        if months := [n for n, name in enumerate(_MONTHS.split(), 1) if re.match(name, part)]:
            parts[place] = str(months[0])
            if len(parts[0]) != 4:
                return _date(parts[2], parts[place], parts[1 - place])
    return _date(*parts) if len(parts[0]) == 4 or "年" in text else None


@lru_cache(4096)
def readings(text: str) -> Mapping[DateOrder, date]:
    """Take what `UNORDERED` found, and return the date in each order in which there is one."""
    first, second, third = re.findall(r"\d+", text)
    dates: dict[DateOrder, date | None] = {
        "dmy": _date(third, second, first),
        "mdy": _date(third, first, second),
        "ymd": _date(first, second, third),
    }
    return {order: day for order, day in dates.items() if day}


def _date(year: str, month: str, day: str) -> date | None:
    try:
        century = {2: 2000, 4: 0}[len(year)]
        return date(century + int(year), int(month), int(day)) if len(day) <= 2 else None
    except (KeyError, ValueError, OverflowError):
        return None


def possible_orders(rows_by_date: Mapping[str, int]) -> list[DateOrder]:
    """Return the orders that fit these dates best, leaving out those that say the same."""
    orders: list[DateOrder] = ["dmy", "mdy", "ymd"]
    # No country writes the month first with dots, or the year in two digits.
    if all("." in text and "dmy" in readings(text) for text in rows_by_date if readings(text)):
        return ["dmy"]
    fewest = min(misfits(rows_by_date, order) for order in orders)
    fitting = [order for order in orders if misfits(rows_by_date, order) == fewest]
    read = {o: tuple(readings(text).get(o) for text in rows_by_date) for o in fitting}
    years = {order: len({day.year for day in days if day}) for order, days in read.items()}
    closest = [order for order in fitting if years[order] == min(years.values())]
    return sorted({read[order]: order for order in reversed(closest)}.values())


def misfits(rows_by_date: Mapping[str, int], order: DateOrder) -> int:
    """Count the rows whose date exists in another order, but not in this one."""
    return sum(
        rows
        for text, rows in rows_by_date.items()
        if readings(text) and order not in readings(text)
    )


class Moments(NamedTuple):
    """Whole milliseconds since the epoch, or NaN. Where `local`, as a clock on the wall shows."""

    ms: Floats
    local: Mask


def parse_moments(values: Sequence[Any] | NDArray[Any], conventions: Conventions) -> Moments:
    if isinstance(values, np.ndarray):
        if values.dtype.kind == "M":
            ms = np.where(np.isnat(values), np.nan, values.astype("datetime64[ms]").astype(float))
            return Moments(ms, np.ones(len(ms), bool))
        return Moments(values, np.zeros(len(values), bool))
    types = set(map(type, values))
    if types == {str} and len(values) >= _MANY and (moments := _all_iso(values, conventions)):
        return moments
    numbers = [value if type(value) in (int, float) else math.nan for value in values]
    given = np.array(numbers, float)
    ms, local = _from_epoch(given), np.zeros(len(values), bool)
    # Epochs for this century start with 1 until 2033, and have other lengths.
    compact = [
        (given >= 2 * 10 ** (n - 1)) & (given < 2.1 * 10 ** (n - 1)) for n in _COMPACT_DIGITS
    ]
    for row in np.flatnonzero(np.isnan(given) | np.any(compact, axis=0)).tolist():
        ms[row], local[row] = _moment(values[row], conventions)
    return Moments(ms, local)


def plain(text: str) -> str:
    """A leading quote is how exports keep a spreadsheet from touching a value."""
    return unicodedata.normalize("NFKC", text).strip(" \t\r\n'`\"\ufeff").upper()


def _from_epoch(numbers: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        per_second = 1000.0 ** np.searchsorted(_UNITS_FROM, numbers, side="right")
        # 0.123 s is held as 122.9999 ms, so round to microseconds before cutting.
        whole_ms: Floats = np.floor((numbers * (SECOND_MS / per_second)).round(3))
    return whole_ms


def _all_iso(texts: Sequence[str], conventions: Conventions) -> Moments | None:
    if conventions.settings.time_format:
        return None
    column = pa.array(texts, pa.string())
    # Arrow would also take a date alone, or an hour without minutes.
    if not pc.all(pc.match_substring_regex(column, f"^{_ISO.pattern}")).as_py():
        return None
    for zone in ("UTC", None):
        with suppress(pa.ArrowInvalid):
            column[:1].cast(pa.timestamp("us", zone))  # A failure of them all is slow.
            ms = column.cast(pa.timestamp("us", zone)).cast(pa.int64()).to_numpy() // 1000
            return Moments(ms.astype(float), np.full(len(ms), zone is None))
    return None


def _moment(value: object, conventions: Conventions) -> tuple[float, bool]:
    if isinstance(value, datetime):
        return _of_datetime(value)
    if type(value) in (int, float) and value == value:
        value = f"{value:.3f}".removesuffix(".000") if type(value) is float else str(value)
    if not isinstance(value, str) or len(value) > 200:
        return _NO_TIME
    if form := conventions.settings.time_format:
        with suppress(ValueError):
            return _of_datetime(datetime.strptime(value.strip(), form))  # noqa: DTZ007
    if _ISO.match(value):
        with suppress(ValueError):
            return _of_datetime(datetime.fromisoformat(value))
    text = plain(value)
    for pattern, form in () if text.isdecimal() else _RESPELLINGS:
        text = pattern.sub(form, text)
    if number := _NUMBER.fullmatch(text):
        text = text.replace(",", ".")
    if number and not (text[:2] == "20" and len(text.partition(".")[0]) in _COMPACT_DIGITS):
        lost_digits = ROUNDED.fullmatch(value.strip())
        return _NO_TIME if lost_digits else (float(_from_epoch(np.array(float(text)))), False)
    if len(text) <= 100 and (parts := _COMPACT.fullmatch(text) or _WRITTEN.fullmatch(text)):
        return _of_parts(parts.groupdict(""), conventions)
    return _NO_TIME


def _of_datetime(moment: datetime) -> tuple[float, bool]:
    local = moment.tzinfo is None
    return ((moment.replace(tzinfo=UTC) if local else moment) - _EPOCH) // _MILLISECOND, local


def _of_parts(parts: dict[str, str], conventions: Conventions) -> tuple[float, bool]:
    hour, minute, second = (int(parts[name] or 0) for name in "hms")
    if half := parts.get("noon") or parts.get("half"):
        if hour > 12 and half not in _AFTERNOON:
            return _NO_TIME
        hour = hour % 12 + 12 * (half in _AFTERNOON) if hour < 24 else hour
    day = _day(parts["date"], conventions)
    if not day or (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60:
        return _NO_TIME
    ms = (day - _EPOCH.date()).days * DAY_MS + hour * HOUR_MS + minute * MINUTE_MS
    # A leap second counts as the second before it.
    ms += min(second, 59) * SECOND_MS + int(parts["part"][:3].ljust(3, "0"))
    offset_ms = int(parts["zh"] or 0) * HOUR_MS + int(parts["zm"] or 0) * MINUTE_MS
    if offset_ms >= DAY_MS:
        return _NO_TIME
    return ms + offset_ms * (1 if parts["sign"] == "-" else -1), not (parts["utc"] or parts["sign"])


def _day(text: str, conventions: Conventions) -> date | None:
    if _FOREIGN_WORD.search(text):
        return None
    if day := certain_date(text):
        return day
    if (found := UNORDERED.search(text)) and (days := readings(found[0])):
        order = conventions.date_order(found[0])
        return days.get(order) if order else None
    return None


class Instants(NamedTuple):
    """The first and the second meaning of each row's time, or NaN.

    They differ only in the hour that repeats as the clocks go back. The rows that are `unzoned`
    rest on the zone of the settings.
    """

    first_ms: Floats
    second_ms: Floats
    unzoned: Mask


def instants(columns: Columns, field: str, conventions: Conventions) -> Instants:
    column = columns(field)
    ms, local = parse_moments(column.values, conventions)
    moments = Moments(ms[column.codes], local[column.codes])
    if not (moments.ms >= EARLIEST_MS).all():
        _complete(moments, column, columns("date"), conventions)
    if not (local := moments.local & (moments.ms >= EARLIEST_MS) & (moments.ms < _LATEST_MS)).any():
        return Instants(moments.ms, moments.ms, local)

    codes, minutes = pd.factorize(moments.ms[local] // MINUTE_MS)
    zone = conventions.settings.zone
    offsets_ms = np.zeros((len(local), 2))
    offsets_ms[local] = np.array([_offsets_ms(zone, minute) for minute in minutes.tolist()])[codes]
    stated = columns(UTC_OFFSET)
    stated_ms = np.array([to_number(value) * MINUTE_MS for value in stated.values])[stated.codes]
    own = local & (np.abs(stated_ms) < DAY_MS)
    offsets_ms[own] = stated_ms[own, None]
    return Instants(moments.ms - offsets_ms[:, 0], moments.ms - offsets_ms[:, 1], local & ~own)


@lru_cache(4096)
def _offsets_ms(zone: ZoneInfo, minute: float) -> tuple[float, float]:
    """A time that the clocks skip is read as if they had not yet changed."""
    moment = datetime.fromtimestamp(minute * 60, UTC).replace(tzinfo=zone)
    first, second = (moment.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return first.total_seconds() * SECOND_MS, min(first, second).total_seconds() * SECOND_MS


def _complete(moments: Moments, clocks: Column, dates: Column, conventions: Conventions) -> None:
    """Fill in the rows whose time is not one by itself."""
    rows = np.flatnonzero(~(moments.ms >= EARLIEST_MS))
    codes, pairs = pd.factorize(dates.codes[rows] * len(clocks.values) + clocks.codes[rows])
    given = [
        (_python(dates.values[day]), _python(clocks.values[clock]))
        for day, clock in zip(
            *(part.tolist() for part in divmod(pairs, len(clocks.values))), strict=True
        )
    ]
    # As numbers, 8:15 and 0:08:15 are both 815. Only the other rows can tell which is meant.
    wholes = [text for _, clock in given if (text := as_text(clock)).isdecimal()]
    width = 6 if any(len(text) > 4 for text in wholes) else 4
    serial = conventions.in_file
    whole_days = serial and any(
        is_serial(cell) and to_number(cell) % 1 for pair in given for cell in pair
    )
    values = [_together(day, clock, width, serial, bool(whole_days)) for day, clock in given]
    ms, local = parse_moments(values, conventions)
    moments.ms[rows], moments.local[rows] = ms[codes], local[codes]


def _together(day: object, clock: object, width: int, serial: bool, midnights: bool) -> object:
    """A whole serial number is midnight where others have fractions, and else just a date."""
    alone = day if is_blank(clock) else clock
    if midnights and is_serial(alone):
        return _of_serial(to_number(alone))
    if is_blank(day) or is_blank(clock):
        return alone
    if serial and is_serial(day):
        day = _of_serial(to_number(day))
    day_text = f"{day:%Y-%m-%d}" if isinstance(day, date) else plain(as_text(day))
    day_text = _MIDNIGHT.sub("", day_text[:200])
    # Beside a date that tells the time too, a column of hours is only a copy.
    has_clock = day.time() != time() if isinstance(day, datetime) else ":" in day_text
    if has_clock and re.fullmatch(r"\d\d?( \d\d?)+", as_text(clock)):
        return day
    return f"{day_text} {_clock_text(clock, width)}"


def _clock_text(clock: object, width: int) -> str:
    if isinstance(clock, datetime):
        clock = clock.time()
    if isinstance(clock, time):
        return clock.isoformat()
    if (text := plain(as_text(clock))).isdecimal() and len(text) <= width:
        return ":".join(re.findall("..", text.zfill(width)))
    days = clock / timedelta(days=1) if isinstance(clock, timedelta) else to_number(clock)
    # 0.15 is a quarter past midnight where clocks are written with dots.
    if 0 <= days < 1 and not _CLOCK.fullmatch(text):
        return _of_serial(days).time().isoformat()
    return text


def is_serial(value: object) -> bool:
    return _SERIALS[0] <= to_number(value) < _SERIALS[1]


def _of_serial(days: float) -> datetime:
    """Take the whole second if, cut to so many decimals, it would give this number."""
    second = round(days * 86_400)
    decimals = len(repr(days).partition(".")[2])
    close = math.isclose(second / 86_400, days, rel_tol=0, abs_tol=10**-decimals)
    ms = second * SECOND_MS if close else round(days * DAY_MS)
    return datetime.combine(SERIAL_ZERO, time()) + timedelta(milliseconds=ms)


def _python(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    return None if value != value else value
