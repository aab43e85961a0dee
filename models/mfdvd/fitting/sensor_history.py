"""How the cameras and the feed did in the history, for the fit's warnings and its report."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfdvd.fitting.journey_counts import JourneyCounts
from mfdvd.fitting.peaks import Peaks
from mfdvd.fitting.routes import RoutesFit

_FAULTY_BELOW = 0.8
# The column that counts a camera's days with each fault, and what to say of those cameras.
DAY_FAULTS = {
    "weak_days": "read far fewer plates than usual",
    "false_days": "gave many false reads",
    "babbling_days": "reported more plates than can have passed",
}


@dataclass(frozen=True)
class SensorHistory:
    """`cameras` has a row for each of the camera set, with the faultiest first."""

    cameras: pd.DataFrame
    why_no_journeys: str | None
    frozen_hours: float

    @classmethod
    def of(
        cls,
        names: list[str],
        counts: JourneyCounts,
        routes: RoutesFit,
        peaks: Peaks,
        frozen_hours: float,
    ) -> "SensorHistory":
        reads = counts.passages
        legible = reads / np.maximum(reads + counts.unread, 1) / (1 - routes.unread)
        read_rate = np.where(np.isnan(routes.read_rate), legible, routes.read_rate)
        table = pd.DataFrame(
            {
                "reads_a_day": reads.mean(axis=0),
                "unread": routes.unread,
                "lowest_read_rate": pd.DataFrame(routes.read_rate).min().to_numpy(),
                "weak_days": ((read_rate < _FAULTY_BELOW) & (reads > 0)).sum(axis=0),
                "false_days": (routes.true_share < _FAULTY_BELOW).sum(axis=0),
                "babbling_days": peaks.babbled[names].reindex(counts.days).sum().to_numpy(int),
            },
            names,
        )
        order = np.argsort(-table[list(DAY_FAULTS)].sum(axis=1).to_numpy(), kind="stable")
        return cls(table.iloc[order], routes.why_none, frozen_hours)
