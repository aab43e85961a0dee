"""The choices that a fit depends on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mfdvd.model.days import SATURDAY
from mfdvd.timebase import DAY_MS, MINUTE_MS, Ints, Mask

# The local hours at which the periods of the day begin. The last runs over midnight.
PERIOD_STARTS = (7, 10, 16, 20)
FREE_FLOW_HOURS = tuple(tenths / 10 for tenths in range(1, 11))

Method = Literal["anchored", "paper"]


class FitError(ValueError):
    """These data cannot be fitted. The text says what is missing."""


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

    def workdays(self, days: Ints) -> Mask:
        working = [day for day in pd.unique(days).tolist() if self.is_workday(date_of(day))]
        return np.isin(days, working)


def date_of(day: int) -> date:
    return date.fromordinal(date(1970, 1, 1).toordinal() + day)
