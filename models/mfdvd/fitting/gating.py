"""Learn how a region answers to the traffic through its gates.

The capacity is the inflow at the top of the fitted curve. The gain comes from the model of
Keyvan-Ekbatani et al. (2012), in which the next state is linear in the present one and the inflow.
Gating wins back only the flow that a jam loses. So no limit settles below the inflow that the
region still took in the history's jams.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mfdvd.fitting.critical_point import CriticalPoint
from mfdvd.fitting.options import LOAD_MS, FitError
from mfdvd.labels import some
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import Gating

# Windows count from this share of the way to the tipping point, or to the history's heaviest.
_BUSY = 0.5
_JAMMED, _BUILDING, _RUSH = 1.1, 0.9, "3h"
# The share of an error that the limit takes back in ten minutes.
_LOOP_GAIN, _LOWEST_GAIN, _HIGHEST_GAIN = 1.0, 1.5, 3.0
# Below this, the gates' queues grow until they block the roads out of the region.
_LEAST = 0.7


def learn_gating(
    steps: Sequence[list[Measurement]], levels: pd.DataFrame, point: CriticalPoint
) -> Gating | None:
    """`levels` has a row for each step. Raises `FitError` if a gate has no reads."""
    times = pd.to_datetime(levels["end_ms"], unit="ms")
    inflows = pd.DataFrame([step[0].inflows for step in steps], times)
    level = levels["saturation"].astype(float).set_axis(times)
    top = min(float(level.quantile(0.98)), 1.0)
    # In a jam, and as it clears, the queues decide the inflow and not the other way round.
    rising = level >= _BUILDING * level.rolling(_RUSH).max()
    building = rising & (level <= _JAMMED)
    near = building & (level >= _BUSY * top)
    if not near.any():
        return None
    on_curve = level[near].map(lambda own: point.flow_at(own * point.load))
    capacity = inflows[near].mean() * point.flow_at(point.load) / on_curve.mean()
    if absent := capacity.index[~(capacity > 0)].tolist():
        raise FitError(f"no traffic came through these gates: {some(absent)}; check their names")

    def later(series: "pd.Series[float]") -> "pd.Series[float]":
        return series.shift(freq=pd.Timedelta(milliseconds=-LOAD_MS))

    inflow = inflows.sum(axis=1, skipna=False) / capacity.sum()
    rows = pd.DataFrame({"next": later(level), "now": level[building & (level >= _BUSY * top / 2)]})
    rows = rows.assign(inflow=(inflow + later(inflow)) / 2, constant=1.0).dropna()
    effect = np.linalg.lstsq(rows.drop(columns="next"), rows["next"])[0][1]
    gain = _LOOP_GAIN / effect if effect > 0 else _LOWEST_GAIN
    # A limit that binds becomes the next inflow, so a factor f settles at f / (2 - f).
    kept = float(np.nan_to_num(inflow[rising & ~building].mean()))
    return Gating(
        least=round(max(2 * kept / (1 + kept), _LEAST), 2),
        capacity=capacity.round(1).clip(0.1).to_dict(),
        gain=round(float(np.clip(gain, _LOWEST_GAIN, _HIGHEST_GAIN)), 2),
    )
