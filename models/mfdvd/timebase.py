"""Event time: whole milliseconds since the epoch."""

from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS

_Time = TypeVar("_Time", int, Ints)


def step_end(time_ms: _Time, step_ms: int) -> _Time:
    """Return the end of the step that holds this time. A step excludes its own end."""
    return (time_ms // step_ms + 1) * step_ms


def local_time(time_ms: int, zone: tzinfo) -> datetime:
    return datetime.fromtimestamp(time_ms // SECOND_MS, zone)


def from_rfc3339(text: str) -> int:
    """Raises `ValueError`, also for a time with no zone."""
    if (moment := datetime.fromisoformat(text)).tzinfo is None:
        raise ValueError("the time has no zone")
    return round(moment.timestamp() * SECOND_MS)


@lru_cache(128)
def rfc3339(time_ms: int) -> str:
    return local_time(time_ms, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
