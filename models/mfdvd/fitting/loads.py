"""A series as traffic against load, which is flow × slowdown, and a smooth curve through that."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from mfdvd.fitting.options import Options
from mfdvd.model import Journeys
from mfdvd.saturation import Part, slowdowns_of
from mfdvd.timebase import MINUTE_MS, Floats, Ints, Mask

# Where windows are sparse, the width grows to reach this many.
_FEWEST_NEAR = 6
# It keeps the slope and the bend in hand where few windows are near.
_RIDGE = np.diag([1e-9, 1e-4, 1e-3])
# A hill ends once the curve has fallen by the first share. Within it, a load's claim to be the
# peak shrinks by a factor of e for each of the second share by which it is below the top.
_HILL_ENDS, _NEAR_THE_TOP = 0.05, 0.01


@dataclass(frozen=True)
class FlowCurve:
    """Straight lines between these corners, of which the first is the origin."""

    load: Floats
    flow: Floats

    def at(self, load: float) -> float:
        return float(np.interp(load, self.load, self.flow))


def smoothed(
    load: Floats, values: Floats, at: Floats, width: float, weights: Floats | None = None
) -> Floats:
    """Return a local quadratic in the load. It has a row for each row of `weights`.

    A window counts for loads about `width` from its own, as a logarithm.
    """
    distance = np.log(load / at[:, None])
    reach = np.sort(abs(distance), axis=1)[:, :_FEWEST_NEAR][:, -1:]
    widths = np.maximum(reach / 2, width)
    nearness, offset = np.exp(-((distance / widths) ** 2) / 2), np.expm1(distance) / widths
    terms = offset[..., None] ** np.arange(5) * nearness[..., None]
    counts = np.ones(len(load)) if weights is None else weights
    sums = np.tensordot(counts, terms, (-1, 1))
    moments = np.tensordot(counts * values, terms[..., :3], (-1, 1))
    gram = sums[..., np.add.outer(np.arange(3), np.arange(3))] + _RIDGE
    return np.asarray(np.linalg.solve(gram, moments[..., None])[..., 0, 0], float)


def first_hill(curve: Floats) -> slice:
    """Deep in a jam the traffic levels off or rises again, which says nothing of its peak."""
    fallen = np.flatnonzero(curve < (1 - _HILL_ENDS) * np.maximum.accumulate(curve))
    return slice(fallen[0] + 1 if len(fallen) else None)


def peak_of(loads: Floats, curve: Floats) -> float:
    """Return the middle of the top. Where that is flat, its highest point would be mere noise."""
    hill = first_hill(curve)
    claims = np.exp((curve[hill] / curve[hill].max() - 1) / _NEAR_THE_TOP)
    return float(np.exp(np.average(np.log(loads[hill]), weights=claims)))


# A window is loading if its load is near the highest of the hours before it.
_LOADING_SHARE, _LOADING_MEMORY = 0.9, "6h"
# The feed's line is drawn through bands of slowdown, so that calm windows do not outvote the rest.
_BAND, _FULL_BAND, _FEWEST_WINDOWS = 0.15, 5, 20
_BUSY_SHARE, _POWERS = 0.15, (0.3, 2.0)
# So a feed that is wrong moves saturation by 6% at most, either way.
_FEED_REACH = 1.12


@dataclass(frozen=True)
class Loads:
    """Workday windows. `flow` and `trips` are scaled to an hour.

    Recovery from a jam follows a lower branch of the curve, so only `loading` windows place it.
    """

    flow_name: Literal["reads", "volume"]
    delay_name: Literal["scaled_slowdown", "delay"]
    day: Ints
    volume: Floats
    flow: Floats
    trips: Floats
    delay: Floats
    slowdown: Floats
    loading: Mask

    @classmethod
    def of(cls, series: pd.DataFrame, minutes: int, options: Options) -> "Loads":
        windows = back_to_back(series, minutes)
        flow: Literal["reads", "volume"] = "reads" if windows["reads"].notna().all() else "volume"
        scaled = windows["slowdown"].notna().any()
        columns = {
            "volume": windows["volume"],
            "flow": windows[flow] * 60 / minutes,
            "trips": windows.get("trips", windows[flow]) * 60 / minutes,
            "delay": windows["delay"],
            "slowdown": windows["slowdown" if scaled else "delay"],
        }
        table = pd.DataFrame(columns).set_axis(pd.to_datetime(windows["end_ms"], unit="ms"))
        table = table[table["flow"] > 0].dropna(subset="slowdown")
        load = table["flow"] * table["slowdown"]
        loading = load >= _LOADING_SHARE * load.rolling(_LOADING_MEMORY).max()
        start_ms = table.index.to_numpy("datetime64[ms]").astype(np.int64) - minutes * MINUTE_MS
        workday = options.workdays(day := options.local(start_ms)[0])
        return cls(
            flow,
            "scaled_slowdown" if scaled else "delay",
            day[workday],
            loading=loading.to_numpy()[workday],
            **{name: table[name].to_numpy(float)[workday] for name in columns},
        )

    @property
    def load(self) -> Floats:
        return self.flow * self.slowdown

    @property
    def served(self) -> Floats:
        """The traffic whose peak is the tipping point.

        Reads go on rising while drivers take detours, and trips also follow the demand. They err
        in opposite ways, so this is their geometric mean.
        """
        return np.sqrt(self.flow * self.trips)

    def light(self) -> Mask:
        """Return the windows with some traffic, but too little to slow it."""
        flow_share = self.flow / np.quantile(self.flow, 0.98)
        calm: Mask = (flow_share > 0.15) & (flow_share < 0.45)
        calm &= self.slowdown <= np.median(self.slowdown)
        return calm if calm.sum() >= 3 else self.slowdown <= np.quantile(self.slowdown, 0.1)


def back_to_back(windows: pd.DataFrame, minutes: int) -> pd.DataFrame:
    """Put a series' windows of one length in order, and thin those that slide."""
    windows = windows[windows["window_minutes"] == minutes].sort_values("end_ms")
    if not (windows["end_ms"].diff() < minutes * MINUTE_MS).any():
        return windows
    offsets = windows["end_ms"] % (minutes * MINUTE_MS)
    counts = offsets.value_counts()
    return windows[offsets == int(counts.index[counts >= counts.max() / 2].min())]


def with_feed_line(journeys: Journeys, parts: pd.DataFrame) -> Journeys:
    """Learn which slowdown of the feed goes with each of the journeys'. Both are noisy."""
    table = parts.dropna()
    table = table[table["flow"] > _BUSY_SHARE * table["flow"].quantile(0.98)]
    if len(table) < _FEWEST_WINDOWS:
        return journeys
    x, y = np.log(table["journey_delay"].map(journeys.slowdown)), np.log(table["feed"])
    bands = np.unique((x + y) / 2 // _BAND, return_inverse=True)[1]
    weights = 1 / np.maximum(np.bincount(bands), _FULL_BAND)[bands]
    variances = np.cov(x, y, aweights=weights).diagonal() + 1e-4
    power = round(float(np.clip(math.sqrt(variances[1] / variances[0]), *_POWERS)), 3)
    factor = float(np.exp(np.average(y - power * x, weights=weights)).clip(0.01, 100).round(4))
    line = {"feed_factor": factor, "feed_power": power, "feed_reach": _FEED_REACH}
    return journeys.model_copy(update=line)


def with_slowdowns(series: pd.DataFrame, journeys: Journeys | None) -> pd.DataFrame:
    """A window's slowdown is its mean load over its flow. With no feed, the journeys give D."""

    def load(parts: list[Part]) -> float:
        pairs = zip(parts, slowdowns_of(parts, journeys), strict=False)
        return math.fsum(part.share * part.flow * own for part, own in pairs) or math.nan

    series = series.assign(slowdown=series["parts"].map(load) / series["reads"])
    if series["delay"].isna().all():
        return series.assign(delay=series["journey_delay"].replace(0, np.nan))
    return series
