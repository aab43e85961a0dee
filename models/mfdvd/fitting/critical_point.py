"""The critical load: where the traffic peaks as the load rises, or where it is likely to."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mfdvd.fitting import learnt
from mfdvd.fitting.flow_curve import FlowCurve, first_hill, peak_of, smoothed
from mfdvd.fitting.loads import Loads
from mfdvd.fitting.resampling import Resamples
from mfdvd.model import Basis, CriticalLoad
from mfdvd.paper.curve import powers
from mfdvd.timebase import Floats

FEWEST_WINDOWS = 12
# The curve runs from light traffic to the highest load but a few, which no odd window can move.
_LIGHT_SHARE, _BEYOND_THE_END, _CORNERS = 0.1, 3, 120
# It has fallen once it is this share below its top. A day shows that if it loads this far past.
_FALLEN_SHARE, _PAST_THE_PEAK = 0.02, 1.1
# The curve's slope at its end is taken from this share of that load on.
_LAST_STRETCH = 0.75
# A peak needs more smoothing than a value does, and that much would flatten the top.
_PEAK_WIDTH, _VALUE_WIDTH = 0.3, 0.15
_FAR_OFF, _DRAWN_TO = 0.2, 1.3
_HALF_ERROR = learnt.ERROR / math.sqrt(2)


@dataclass(frozen=True)
class CriticalPoint:
    """Loads are for an hour."""

    loads: Loads
    curve: FlowCurve
    basis: Basis
    load: float
    low: float
    high: float
    # Where the history's traffic peaked, if it did.
    seen_peak: float | None
    # How the traffic grows with the load at the curve's end: 1 in free flow, and 0 on the top.
    elasticity: float

    @property
    def highest_load(self) -> float:
        return float(self.loads.load[self.loads.loading].max())

    def flow_at(self, load: float) -> float:
        """Beyond the history, the curve goes on as a parabola that peaks at the critical load."""
        end = float(self.curve.load[-1])
        if load <= end or self.load <= end:
            return self.curve.at(load)
        slope = max(float(np.diff(self.curve.flow)[-1] / np.diff(self.curve.load)[-1]), 0)
        beyond = load - end
        return self.curve.at(end) + slope * beyond * (1 - beyond / (self.load - end) / 2)

    def volume(self, own: Loads, load: float | None = None) -> float:
        """Return the volume of these windows if the critical load were `load`."""
        moved = replace(self, load=load or self.load)
        seen = min(moved.load, float(own.load[own.loading].max()))
        volume = float(while_loading(own, own.volume, np.array([seen]))[0])
        return volume * moved.flow_at(moved.load) / moved.flow_at(seen)

    def for_window(self, minutes: int, sensor_doubt: float) -> CriticalLoad:
        hours, reach = minutes / 60, min(max(self.curve.load[-1] / self.load, 1), _DRAWN_TO)
        levels = np.linspace(0, reach, 27)
        flows = np.array([self.flow_at(level * self.load) * hours for level in levels])
        # Few sensors and days that disagree are two signs of the same doubt.
        least = math.sqrt(learnt.LEAST_ERROR**2 - _HALF_ERROR**2)
        error = max(math.log(self.high / self.load), math.hypot(_HALF_ERROR, sensor_doubt), least)
        return CriticalLoad(
            flow=self.loads.flow_name,
            delay=self.loads.delay_name,
            critical_load=self.load * hours,
            critical_delay=max(self.load / self.flow_at(self.load), 1),
            low=self.load * math.exp(-error) * hours,
            high=self.load * math.exp(error) * hours,
            highest_load=self.highest_load * hours,
            basis=self.basis,
            error=round(_HALF_ERROR, 4),
            spill=learnt.SPILL,
            points=np.column_stack([levels.round(3), flows.round(1)]).tolist(),
            shape=np.linalg.lstsq(powers(levels), flows, rcond=None)[0].tolist(),
        )


def find_critical_point(loads: Loads) -> CriticalPoint | None:
    """None if there are too few windows in which traffic builds."""
    if loads.loading.sum() < FEWEST_WINDOWS:
        return None
    load, day = loads.load[loads.loading], loads.day[loads.loading]
    end = np.sort(load)[-_BEYOND_THE_END]
    grid = np.geomspace(min(_LIGHT_SHARE * end, np.median(load)), end, _CORNERS)
    grid = grid[grid >= min(np.quantile(load[load >= grid[0]], 0.1), _LAST_STRETCH * end)]
    resamples = Resamples(loads.day)
    draws, values = resamples.weights(day), loads.served[loads.loading]
    typical = _typicality(load, values, grid)
    curves = smoothed(load, values, grid, _PEAK_WIDTH, draws * typical).clip(1e-9)
    served, peak = curves[0], peak_of(grid, curves[0])
    hill = served[first_hill(served)]
    past = (load >= _PAST_THE_PEAK * peak) & (hill[-1] < (1 - _FALLEN_SHARE) * hill.max())
    past &= values < (1 - _FALLEN_SHARE) * hill.max()
    earlier = np.interp(_LAST_STRETCH * end, grid, served)
    elasticity = min(max(math.log(earlier / served[-1], _LAST_STRETCH), 0), 1)

    basis: Basis = "unconfirmed"
    error = learnt.SHORT_ERROR
    if not past.any():
        basis, peak = "short", end * math.exp(learnt.BEYOND * elasticity)
    elif len(np.unique(day[past])) > 1:
        # A draw that lacks the days that passed the peak says nothing of where it is, and none
        # says anything beyond its highest load.
        telling = draws[:, past].any(axis=1)
        reaches = (grid <= load[drawn > 0].max() for drawn in draws[telling])
        peaks = [peak_of(grid[n], own[n]) for own, n in zip(curves[telling], reaches, strict=True)]
        basis, error = "placed", min(max(resamples.error(np.log(peaks)), _HALF_ERROR), error)
    flows = while_loading(loads, loads.flow, grid).clip(1e-9)
    curve = FlowCurve(np.append(0, grid), np.append(0, flows))
    low, high = peak * math.exp(-error), peak * math.exp(error)
    seen_peak = peak if basis == "placed" else None
    return CriticalPoint(loads, curve, basis, peak, low, high, seen_peak, elasticity)


def _typicality(load: Floats, served: Floats, grid: Floats) -> Floats:
    """As a gridlock sets in, traffic collapses before the load shows it. That counts for less."""
    usual = np.interp(load, grid, smoothed(load, served, grid, _PEAK_WIDTH)).clip(1e-9)
    weights: Floats = (1 + ((served / usual - 1) * (load > grid[0]) / _FAR_OFF) ** 2) ** -2
    return weights


def while_loading(loads: Loads, values: Floats, at: Floats) -> Floats:
    """Return the value that loading windows have at these loads."""
    rows = loads.loading & ~np.isnan(values)
    return smoothed(loads.load[rows], values[rows], at, _VALUE_WIDTH)
