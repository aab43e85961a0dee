"""The second stage: take the sensors' faults out of the series, and say what those were.

Volumes are corrected as a worker would correct them. The feed is judged with hindsight, and left
out where it was frozen or out of step. Each window then gets one slowdown from feed and journeys.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from statistics import median_low

import numpy as np
import pandas as pd

from mfdvd.fitting.loads import with_feed_line, with_slowdowns
from mfdvd.fitting.measure import Survey, parts_of
from mfdvd.fitting.options import LOAD_MINUTES, LOAD_MS, Options, date_of
from mfdvd.labels import some
from mfdvd.measuring.measurement import Measurement
from mfdvd.sensors.adjusted_volume import corrected_volume
from mfdvd.sensors.drag import DRAINING_MS
from mfdvd.sensors.faults import FAULTS
from mfdvd.sensors.feed_faults import FROZEN_SAMPLES, STILL_MS, in_words, lag_minutes
from mfdvd.sensors.witnesses import Trust
from mfdvd.timebase import HOUR_MS, MINUTE_MS, Ints, Mask

# A feed that stands still is frozen if meanwhile the journeys' delay, or else the flow, moves so.
_DELAY_MOVES, _FLOW_MOVES = 1.5, 2.0
# Traffic flows from this share of the highest flow, and up to this much over light traffic's delay.
LEAST_FLOW, _LIGHT_FLOW, _MOST_DELAY = 0.25, 0.45, 1.4
# A day counts if a worker would have named the camera for this long.
_LASTING_MS = HOUR_MS
# A weak camera's share of a day's reads, over that of its best day.
_FEWER = 0.8
# The column that counts a camera's days with some faults, and what to say of those cameras.
DAY_FAULTS = {
    "weak_days": "read far fewer plates than usual",
    "false_days": "gave many false reads",
    "babbling_days": "reported more plates than can have passed",
}
_COLUMNS = {"weak": 0, "false_reads": 1, "unmatched": 1, "repeats": 1, "babbling": 2}


def correct(survey: Survey, options: Options) -> tuple[Survey, "SensorHistory"]:
    gaps = FeedGaps.of(survey.series, options)
    series = _with_true_volumes(gaps.cut_from(survey.series), survey.thinning)
    parts, region = parts_of(series), survey.region
    if region.journeys:
        region = replace(region, journeys=with_feed_line(region.journeys, parts))
    series = with_slowdowns(series, region.journeys)
    cameras = _camera_table(survey, Flowing.of(parts), options)
    return (
        replace(survey, region=region, series=series, recent=gaps.distrusted_in(survey.recent)),
        SensorHistory(cameras, survey.routes.why_none, gaps),
    )


def _with_true_volumes(series: pd.DataFrame, thinning: dict[int, float | None]) -> pd.DataFrame:
    powers = [1.0 if (own := thinning[n]) is None else own for n in series["window_minutes"]]
    sums = [series[column] for column in ("true", "false", "passed")]
    return series.assign(
        volume=list(map(corrected_volume, series["volume"], *sums, powers)),
        trips=list(map(corrected_volume, series["trips"], *sums, [1.0] * len(series))),
        reads=series["flow"],
    )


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

    def _touch(self, starts_ms: Ints, ends_ms: Ints) -> Mask:
        first, after = self.ends_ms.searchsorted([starts_ms + 1, ends_ms + LOAD_MS])
        touched: Mask = after > first
        return touched

    def cut_from(self, series: pd.DataFrame) -> pd.DataFrame:
        ends_ms = series["end_ms"].to_numpy()
        touched = self._touch(ends_ms - series["window_minutes"].to_numpy() * MINUTE_MS, ends_ms)
        parts = [
            [part._replace(feed=None) for part in own] if is_touched else own
            for own, is_touched in zip(series["parts"], touched, strict=True)
        ]
        return series.assign(parts=pd.Series(parts), delay=series["delay"].mask(touched))

    def distrusted_in(self, steps: Sequence[list[Measurement]]) -> list[list[Measurement]]:
        """Return the steps as a worker would have weighed them."""
        ends_ms = np.array([step[0].end_ms for step in steps], np.int64)
        return [
            [replace(own, trust=Trust(lean=-1)) for own in step] if is_touched else step
            for step, is_touched in zip(steps, self._touch(ends_ms - 1, ends_ms), strict=True)
        ]


def _frozen(parts: pd.DataFrame, still: Ints) -> Mask:
    runs = parts.groupby(np.cumsum(still < 0) * (still >= 0))

    def moves(column: str, factor: float) -> Mask:
        return (runs[column].transform("max") > factor * runs[column].transform("min")).to_numpy()

    by_journeys = (still >= 0) & moves("journey_delay", _DELAY_MOVES)
    frozen: Mask = by_journeys | ((still >= FROZEN_SAMPLES) & moves("flow", _FLOW_MOVES))
    return frozen


@dataclass(frozen=True)
class Flowing:
    """The windows in which traffic is plenty, and keeps to its usual ways.

    `windows` is by their ends. None that follows a delay above `most_delay` is flowing.
    """

    windows: "pd.Series[bool]"
    most_delay: float

    @classmethod
    def of(cls, parts: pd.DataFrame) -> "Flowing":
        share, delay = parts["flow"] / parts["flow"].quantile(0.98), parts["journey_delay"]
        # A gridlock has as little flow as light traffic.
        most_delay = _MOST_DELAY * delay[share.between(LEAST_FLOW, _LIGHT_FLOW)].quantile(0.25)
        by_time = delay.set_axis(pd.to_datetime(parts.index, unit="ms"))
        lately = by_time.rolling(pd.Timedelta(milliseconds=DRAINING_MS)).max().set_axis(parts.index)
        return cls((share > LEAST_FLOW) & ~(lately > most_delay), float(most_delay))

    def at(self, ends_ms: list[int]) -> Mask:
        return np.asarray(self.windows.reindex(ends_ms, fill_value=False), bool)


@dataclass(frozen=True)
class SensorHistory:
    """How the sensors did. `cameras` has a row for each of the set, with the faultiest first."""

    cameras: pd.DataFrame
    why_no_journeys: str | None
    feed_gaps: FeedGaps


def _camera_table(survey: Survey, flowing: Flowing, options: Options) -> pd.DataFrame:
    counts, ends_ms = survey.counts, list(survey.faults)
    # The last place is for a camera that is not named.
    columns = np.array([_COLUMNS.get(fault, -1) for fault in (*FAULTS, "")], np.int8)
    named = columns[np.array(list(survey.faults.values()), np.int8).reshape(-1, counts.cameras)]
    days = options.local(np.array(ends_ms, np.int64) - 1)[0]

    def lasting(windows: Mask) -> Mask:
        by_day = pd.DataFrame(windows).groupby(days).sum().reindex(counts.days, fill_value=0)
        return (by_day * LOAD_MS >= _LASTING_MS).to_numpy(bool)

    # Drivers go round a jam, and so miss a sound camera's gates. The night clears nobody.
    weak, false = (lasting((named == at) & flowing.at(ends_ms)[:, None]) for at in (0, 1))
    shares = counts.passages / counts.passages.sum(axis=1, keepdims=True).clip(1)
    weak = weak & (shares < _FEWER * shares.max(axis=0))
    found = (own.sum(axis=0) for own in (weak, false, lasting(named == 2)))
    table = pd.DataFrame(
        {
            "reads_a_day": counts.passages.mean(axis=0),
            "unread": survey.routes.unread,
            "lowest_read_rate": pd.DataFrame(survey.routes.read_rate).min().to_numpy(),
            **dict(zip(DAY_FAULTS, found, strict=True)),
        },
        survey.cameras.chosen.names,
    )
    return table.iloc[np.argsort(-table[list(DAY_FAULTS)].sum(axis=1).to_numpy(), kind="stable")]
