"""Leave the feed out of a history where, with hindsight, it was frozen or out of step."""

from dataclasses import dataclass
from datetime import date
from statistics import median_low

import numpy as np
import pandas as pd

from mfdvd.fitting.options import Options, date_of
from mfdvd.fitting.series import LOAD_MINUTES, LOAD_MS, parts_of
from mfdvd.labels import some
from mfdvd.sensors.feed_faults import FROZEN_SAMPLES, STILL_MS, in_words, lag_minutes
from mfdvd.timebase import HOUR_MS, MINUTE_MS, Ints, Mask

# A feed that stands still is frozen if meanwhile the journeys' delay, or else the flow, moves so.
_DELAY_MOVES, _FLOW_MOVES = 1.5, 2.0


@dataclass(frozen=True)
class FeedGaps:
    """`ends_ms` are those of the 10-minute windows that the feed is left out of, in order."""

    ends_ms: Ints
    frozen_hours: float
    # By how many minutes the feed was later than the reads, on the days when it was.
    lags: dict[date, int]

    @classmethod
    def of(cls, series: pd.DataFrame, options: Options) -> "FeedGaps":
        parts = parts_of(series)
        ends_ms = parts.index.to_numpy(np.int64)
        still = series["still"][series["window_minutes"] == LOAD_MINUTES].to_numpy()
        seen_ms = ends_ms[_frozen(parts, still)]
        # It takes a while to see that a feed stands still.
        frozen = seen_ms.searchsorted(ends_ms + STILL_MS) > seen_ms.searchsorted(ends_ms)
        days, lags = options.local(ends_ms - LOAD_MS)[0], {}
        for day in np.unique(days).tolist():
            own = parts[(days == day) & ~frozen]
            if len(own):
                slots = own.reindex(range(own.index[0], own.index[-1] + 1, LOAD_MS)).fillna(0)
                if lag := lag_minutes(*slots[["feed", "journey_delay"]].to_numpy().T):
                    lags[day] = lag
        left_out = ends_ms[frozen | np.isin(days, list(lags))]
        hours = frozen.sum() * LOAD_MS / HOUR_MS
        return cls(left_out, hours, {date_of(day): lag for day, lag in lags.items()})

    @property
    def lags_in_words(self) -> str:
        lag, days = median_low(self.lags.values()), some([str(day) for day in self.lags])
        return f"The congestion feed's times are {in_words(lag)} those of the reads, on {days}."

    def touch(self, starts_ms: Ints, ends_ms: Ints) -> Mask:
        first, after = self.ends_ms.searchsorted([starts_ms + 1, ends_ms + LOAD_MS])
        touched: Mask = after > first
        return touched

    def cut_from(self, series: pd.DataFrame) -> pd.DataFrame:
        ends_ms = series["end_ms"].to_numpy()
        touched = self.touch(ends_ms - series["window_minutes"].to_numpy() * MINUTE_MS, ends_ms)
        parts = [
            [part._replace(feed=None) for part in own] if is_touched else own
            for own, is_touched in zip(series["parts"], touched, strict=True)
        ]
        return series.assign(parts=pd.Series(parts), delay=series["delay"].mask(touched))


def _frozen(parts: pd.DataFrame, still: Ints) -> Mask:
    runs = parts.groupby(np.cumsum(still < 0) * (still >= 0))

    def moves(column: str, factor: float) -> Mask:
        return (runs[column].transform("max") > factor * runs[column].transform("min")).to_numpy()

    by_journeys = (still >= 0) & moves("journey_delay", _DELAY_MOVES)
    frozen: Mask = by_journeys | ((still >= FROZEN_SAMPLES) & moves("flow", _FLOW_MOVES))
    return frozen
