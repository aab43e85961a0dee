"""The windows of a history in which traffic is plenty, and keeps to its usual ways."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfdvd.sensors.drag import DRAINING_MS
from mfdvd.timebase import Mask

# Traffic flows from this share of the highest flow, and up to this much over light traffic's delay.
LEAST_FLOW, _LIGHT_FLOW, _MOST_DELAY = 0.25, 0.45, 1.4


@dataclass(frozen=True)
class Flowing:
    """`windows` is by their ends. None that follows a delay above `most_delay` is flowing."""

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
