"""Read the `time` field: RFC 3339, or seconds or milliseconds since the epoch."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from mfdvd.timebase import SECOND_MS, Floats

# As seconds this is the year 5138, and as milliseconds 1973.
_LEAST_MILLISECONDS = 1e11
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d(:60)?")
_NUMBER = re.compile(r"\d+(\.\d+)?([eE]\+?\d+)?")


def parse_times(values: Sequence[object], zone: ZoneInfo) -> Floats:
    """Return whole milliseconds since the epoch, and NaN for what is not a time."""
    numbers = np.array([value if type(value) in (int, float) else math.nan for value in values])
    times_ms = from_epoch(numbers.astype(float))
    for row, value in enumerate(values):
        if isinstance(value, str):
            times_ms[row] = _from_text(value.strip(), zone)
        elif isinstance(value, datetime):
            times_ms[row] = _from_datetime(value, zone)
    return times_ms


def from_epoch(numbers: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        times_ms = np.where(numbers < _LEAST_MILLISECONDS, numbers * SECOND_MS, numbers)
        # 0.123 s is held as 122.9999 ms, so round to microseconds before cutting.
        whole_ms: Floats = np.floor(times_ms.round(3))
    return whole_ms


def _from_text(text: str, zone: ZoneInfo) -> float:
    if (shape := _DATE_AND_TIME.match(text)) is None:
        return float(from_epoch(np.array(float(text)))) if _NUMBER.fullmatch(text) else math.nan
    if shape[1]:  # A leap second counts as the second before it.
        text = f"{text[:17]}59{text[19:]}"
    try:
        return _from_datetime(datetime.fromisoformat(text.upper()), zone)
    except ValueError:
        return math.nan


def _from_datetime(moment: datetime, zone: ZoneInfo) -> float:
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
    return (moment - _EPOCH) // _MILLISECOND
