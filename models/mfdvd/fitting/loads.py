"""A series as flow against load, which is flow × slowdown."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from mfdvd.estimates.time_of_day import evening_shares
from mfdvd.fitting.options import Options
from mfdvd.timebase import MINUTE_MS, Floats, Ints, Mask

# A window is loading if its load and its slowdown are near the highest of the hours before it.
_LOADING_SHARES, _LOADING_MEMORY = {"load": 0.95, "slowdown": 0.9}, "3h"
# Mornings and evenings are compared in bands of slowdown, where it has begun to rise. In lighter
# traffic the flow varies too much within a band.
_RISEN, _HEAVY_FLOW, _BAND = 1.12, 0.5, 0.1
_EVEN_WINDOWS = 3


@dataclass(frozen=True)
class Loads:
    """Workday windows. Flow is scaled to an hour, and `evening` is each one's share of evening.

    Recovery from a jam follows a lower branch of the curve, so only `loading` windows place it.
    """

    flow_name: Literal["reads", "volume"]
    delay_name: Literal["scaled_slowdown", "delay"]
    day: Ints
    evening: Floats
    volume: Floats
    flow: Floats
    delay: Floats
    slowdown: Floats
    typical_index: Floats
    loading: Mask

    @classmethod
    def of(cls, windows: pd.DataFrame, minutes: int, options: Options) -> "Loads":
        flow: Literal["reads", "volume"] = "reads" if windows["reads"].notna().all() else "volume"
        scaled = windows["slowdown"].notna().any()
        columns = {
            "volume": windows["volume"],
            "flow": windows[flow] * 60 / minutes,
            "delay": windows["delay"],
            "slowdown": windows["slowdown" if scaled else "delay"],
            "typical_index": windows["typical_index" if scaled else "delay"],
        }
        table = pd.DataFrame(columns).set_axis(pd.to_datetime(windows["end_ms"], unit="ms"))
        table = table[table["flow"] > 0].dropna(subset="slowdown")
        table["load"] = table["flow"] * table["slowdown"]
        for name in ("delay", "typical_index"):
            # Where the feed failed, they are what they usually are at that slowdown.
            if len(known := table.dropna(subset=name)):
                usual = np.interp(
                    table["slowdown"], np.sort(known["slowdown"]), np.sort(known[name])
                )
                table[name] = table[name].fillna(pd.Series(usual, table.index))
        table = table.dropna()
        highest = table.rolling(_LOADING_MEMORY).max()
        near = [table[name] >= share * highest[name] for name, share in _LOADING_SHARES.items()]
        start_ms = table.index.to_numpy("datetime64[ms]").astype(np.int64) - minutes * MINUTE_MS
        day, minute = options.local(start_ms)
        workday = options.workdays(day)
        return cls(
            flow,
            "scaled_slowdown" if scaled else "delay",
            day[workday],
            evening_shares(minute + minutes // 2)[workday],
            loading=(near[0] & near[1]).to_numpy()[workday],
            **{name: table[name].to_numpy(float)[workday] for name in columns},
        )

    @property
    def load(self) -> Floats:
        return self.flow * self.slowdown

    def while_loading(self) -> tuple[Ints, Floats, Floats]:
        """Return the day, the load and the flow of the loading windows."""
        return self.day[self.loading], self.load[self.loading], self.flow[self.loading]

    def evened(self, evening: float) -> "Loads":
        """Take out this factor between evenings and mornings, half from each."""
        factors = evening ** (self.evening - 0.5)
        return replace(self, flow=self.flow / factors, volume=self.volume / factors)

    def light(self) -> Mask:
        """Return the windows with some traffic, but too little to slow it."""
        flow_share = self.flow / np.quantile(self.flow, 0.98)
        calm: Mask = (flow_share > 0.15) & (flow_share < 0.45) & self.loading
        calm &= self.slowdown <= np.median(self.slowdown)
        return calm if calm.sum() >= 3 else self.slowdown <= np.quantile(self.slowdown, 0.1)

    def evening_flow(self) -> float:
        """Return how much more the cameras read in the evening, at the same slowdown."""
        risen = self.loading & (self.slowdown >= _RISEN * np.median(self.slowdown[self.light()]))
        risen &= self.flow >= _HEAVY_FLOW * np.quantile(self.flow, 0.98)
        bands, log_flow = np.log(self.slowdown) // _BAND, np.log(self.flow)
        total, weight = 0.0, float(_EVEN_WINDOWS)
        for band in np.unique(bands[risen]):
            inside = risen & (bands == band)
            early, late = (log_flow[inside & (abs(self.evening - end) < 0.25)] for end in (0, 1))
            if len(early) and len(late):
                pairs = len(early) * len(late) / (len(early) + len(late))
                total, weight = total + pairs * (late.mean() - early.mean()), weight + pairs
        return math.exp(total / weight)
