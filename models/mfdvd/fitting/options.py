"""The choices that a fit depends on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mfdvd.model.days import SATURDAY
from mfdvd.paper.equation import FREE_FLOW_HOURS, PERIOD_STARTS, FitError
from mfdvd.timebase import DAY_MS, MINUTE_MS, Ints, Mask

__all__ = [
    "FREE_FLOW_HOURS",
    "LOAD_MINUTES",
    "LOAD_MS",
    "PERIOD_STARTS",
    "RECENT_MS",
    "FitError",
    "Method",
    "Options",
    "date_of",
    "is_weekday",
]

# The critical load is placed on windows of this length, whatever others are asked for.
LOAD_MINUTES = 10
LOAD_MS = LOAD_MINUTES * MINUTE_MS
# What is usual changes with the seasons, so it is learnt from no older days.
RECENT_MS = 42 * DAY_MS

Method = Literal["anchored", "paper"]


def is_weekday(day: date) -> bool:
    return day.weekday() < SATURDAY


@dataclass(frozen=True)
class Options:
    zone: ZoneInfo
    is_workday: Callable[[date], bool] = is_weekday
    method: Method = "anchored"
    mean_day: bool = False
    periods: Sequence[int] = PERIOD_STARTS
    free_flow_hours: Sequence[float] = FREE_FLOW_HOURS
    # The worker's, within which repeats of a read count once.
    step_ms: int = MINUTE_MS
    # Each segment's length, in any one unit.
    lengths: Mapping[str, float] | None = None
    # What the user knows of the critical point: V* by window length, or D there.
    critical_volumes: Mapping[int, float] = field(default_factory=dict)
    critical_delay: float | None = None

    def local(self, times_ms: Ints) -> tuple[Ints, Ints]:
        """Return each time's local day, counted from the epoch, and its minute of that day."""
        codes, minutes = pd.factorize(times_ms // MINUTE_MS)
        moments = pd.to_datetime((minutes * MINUTE_MS).astype("datetime64[ms]"), utc=True)
        local_ms = moments.tz_convert(self.zone).tz_localize(None).to_numpy().astype(np.int64)
        return (local_ms // DAY_MS)[codes], (local_ms % DAY_MS // MINUTE_MS)[codes]

    def by_day(self, times_ms: Ints) -> list[tuple[int, slice]]:
        """Cut times that are in order at the local midnights. Return each day with its rows."""
        firsts = np.flatnonzero(np.diff(times_ms // MINUTE_MS, prepend=-1))
        days = self.local(times_ms[firsts])[0]
        is_new = np.diff(days, prepend=-1) != 0
        edges = [*firsts[is_new].tolist(), len(times_ms)]
        return list(zip(days[is_new].tolist(), map(slice, edges, edges[1:]), strict=True))

    def workdays(self, days: Ints) -> Mask:
        working = [day for day in pd.unique(days).tolist() if self.is_workday(date_of(day))]
        return np.isin(days, working)


def date_of(day: int) -> date:
    return date.fromordinal(date(1970, 1, 1).toordinal() + day)
