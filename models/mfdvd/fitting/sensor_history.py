"""How the cameras and the feed did in the history, for the fit's warnings and its report."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mfdvd.fitting.feed_gaps import FeedGaps
from mfdvd.fitting.flowing import Flowing
from mfdvd.fitting.journey_counts import JourneyCounts
from mfdvd.fitting.options import Options
from mfdvd.fitting.routes import RoutesFit
from mfdvd.fitting.series import LOAD_MS
from mfdvd.sensors.faults import FAULTS
from mfdvd.timebase import HOUR_MS, Ints, Mask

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


class FaultDays:
    def __init__(self, cameras: int, options: Options) -> None:
        self._cameras, self._options = cameras, options
        # The last place is for a camera that is not named.
        self._columns = np.array([_COLUMNS.get(fault, -1) for fault in (*FAULTS, "")], np.int8)
        self._named: dict[int, NDArray[np.int8]] = {}

    def note(self, end_ms: int, faults: Ints | None) -> None:
        """Take what a worker would have named at the end of a 10-minute window."""
        if faults is not None and faults.max() >= 0:
            self._named[end_ms] = self._columns[faults]

    def counts(self, flowing: Flowing, counts: JourneyCounts) -> dict[str, Ints]:
        ends_ms = list(self._named)
        named = np.array(list(self._named.values())).reshape(-1, self._cameras)
        days = self._options.local(np.array(ends_ms, np.int64) - 1)[0]

        def lasting(windows: Mask) -> Mask:
            by_day = pd.DataFrame(windows).groupby(days).sum().reindex(counts.days, fill_value=0)
            return (by_day * LOAD_MS >= _LASTING_MS).to_numpy(bool)

        # Drivers go round a jam, and so miss a sound camera's gates. The night clears nobody.
        weak, false = (lasting((named == at) & flowing.at(ends_ms)[:, None]) for at in (0, 1))
        shares = counts.passages / counts.passages.sum(axis=1, keepdims=True).clip(1)
        weak = weak & (shares < _FEWER * shares.max(axis=0))
        found = (own.sum(axis=0) for own in (weak, false, lasting(named == 2)))
        return dict(zip(DAY_FAULTS, found, strict=True))


@dataclass(frozen=True)
class SensorHistory:
    """`cameras` has a row for each of the camera set, with the faultiest first."""

    cameras: pd.DataFrame
    why_no_journeys: str | None
    feed_gaps: FeedGaps

    @classmethod
    def of(
        cls,
        names: list[str],
        counts: JourneyCounts,
        routes: RoutesFit,
        fault_days: dict[str, Ints],
        feed_gaps: FeedGaps,
    ) -> "SensorHistory":
        columns = {
            "reads_a_day": counts.passages.mean(axis=0),
            "unread": routes.unread,
            "lowest_read_rate": pd.DataFrame(routes.read_rate).min().to_numpy(),
        }
        table = pd.DataFrame(columns | fault_days, names)
        order = np.argsort(-table[list(DAY_FAULTS)].sum(axis=1).to_numpy(), kind="stable")
        return cls(table.iloc[order], routes.why_none, feed_gaps)
