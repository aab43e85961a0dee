"""How the cameras and the feed did in the history, for the fit's warnings and its report."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfdvd.cameras.faults import FAULTS
from mfdvd.fitting.feed_gaps import FeedGaps
from mfdvd.fitting.journey_counts import JourneyCounts
from mfdvd.fitting.options import Options
from mfdvd.fitting.routes import RoutesFit
from mfdvd.fitting.series import LOAD_MS
from mfdvd.measuring.measurement import Measurement
from mfdvd.timebase import HOUR_MS, Ints

# A day counts if a worker would have named the camera for longer than drivers go round a jam.
_LASTING_MS = 3 * HOUR_MS
# The column that counts a camera's days with some faults, and what to say of those cameras.
DAY_FAULTS = {
    "weak_days": "read far fewer plates than usual",
    "false_days": "gave many false reads",
    "babbling_days": "reported more plates than can have passed",
}
_COLUMNS = {"weak": 0, "false_reads": 1, "unmatched": 1, "repeats": 1, "babbling": 2}


class FaultDays:
    def __init__(self, cameras: int, options: Options) -> None:
        self._options = options
        # The last place is for a camera that is not named.
        self._columns = np.array([_COLUMNS.get(fault, -1) for fault in (*FAULTS, "")])
        self._none = np.zeros((len(DAY_FAULTS), cameras), np.int64)
        self._windows: defaultdict[int, Ints] = defaultdict(self._none.copy)

    def note(self, measured: Measurement) -> None:
        faults = measured.present.faults
        if measured.end_ms % LOAD_MS == 0 and faults is not None and faults.max() >= 0:
            (day,) = self._options.local(np.array([measured.end_ms - 1]))[0].tolist()
            self._windows[day] += self._columns[faults] == np.arange(len(DAY_FAULTS))[:, None]

    def counts(self) -> dict[str, Ints]:
        days = sum((own * LOAD_MS >= _LASTING_MS for own in self._windows.values()), self._none)
        return dict(zip(DAY_FAULTS, days, strict=True))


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
        fault_days: FaultDays,
        feed_gaps: FeedGaps,
    ) -> "SensorHistory":
        columns = {
            "reads_a_day": counts.passages.mean(axis=0),
            "unread": routes.unread,
            "lowest_read_rate": pd.DataFrame(routes.read_rate).min().to_numpy(),
        }
        table = pd.DataFrame(columns | fault_days.counts(), names)
        order = np.argsort(-table[list(DAY_FAULTS)].sum(axis=1).to_numpy(), kind="stable")
        return cls(table.iloc[order], routes.why_none, feed_gaps)
