"""The third stage: place the peak of the traffic against its load.

That is the critical load. Where the history stops short of it, it is guessed from other cities,
unless the user states the volume or the delay there.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from statistics import NormalDist

import numpy as np
import pandas as pd

from mfdvd.fitting import learnt
from mfdvd.fitting.loads import FlowCurve, Loads, first_hill, peak_of, smoothed
from mfdvd.fitting.options import LOAD_MINUTES, FitError, Options
from mfdvd.model import Basis, CriticalLoad
from mfdvd.paper.curve import powers
from mfdvd.student import student_quantile
from mfdvd.timebase import Floats, Ints

FEWEST_DAYS, FEWEST_WINDOWS = 2, 12
_RESAMPLES = 200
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
# A stated point's 90% error within the history, as a logarithm, and what each e-fold beyond adds.
_STATED_ERROR, _ERROR_BEYOND = 0.15, 0.4
# Near the top the volume hardly moves with the load, so it cannot better a peak that was seen.
_SAME_VOLUME = 0.05
_MOST_BEYOND = 20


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
        volume = float(_while_loading(own, own.volume, np.array([seen]))[0])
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


def place_peak(
    series: pd.DataFrame, window_minutes: Sequence[int], options: Options
) -> dict[int, CriticalPoint | None]:
    """Return each window length's point, if there is enough to go by. Raises `FitError`."""

    @cache
    def point_on(minutes: int) -> CriticalPoint | None:
        point = _seen(Loads.of(series, minutes, options))
        if point and options.critical_delay:
            return _at_delay(point, options.critical_delay)
        if point and (stated := options.critical_volumes):
            own = Loads.of(series, length := min(stated), options)
            if own.loading.any():
                return _at_volume(point, own, stated[length])
            raise FitError(
                f"there are no {length}-minute windows to hold the stated volume against"
            )
        return point

    # A slowdown is taken in parts of ten minutes, whatever the window's length.
    in_parts = series["slowdown"].notna().any()
    return {minutes: point_on(LOAD_MINUTES if in_parts else minutes) for minutes in window_minutes}


def _seen(loads: Loads) -> CriticalPoint | None:
    """None if there are too few days, or too few windows in which traffic builds."""
    if len(np.unique(loads.day)) < FEWEST_DAYS or loads.loading.sum() < FEWEST_WINDOWS:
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
    flows = _while_loading(loads, loads.flow, grid).clip(1e-9)
    curve = FlowCurve(np.append(0, grid), np.append(0, flows))
    low, high = peak * math.exp(-error), peak * math.exp(error)
    seen_peak = peak if basis == "placed" else None
    return CriticalPoint(loads, curve, basis, peak, low, high, seen_peak, elasticity)


def _typicality(load: Floats, served: Floats, grid: Floats) -> Floats:
    """As a gridlock sets in, traffic collapses before the load shows it. That counts for less."""
    usual = np.interp(load, grid, smoothed(load, served, grid, _PEAK_WIDTH)).clip(1e-9)
    weights: Floats = (1 + ((served / usual - 1) * (load > grid[0]) / _FAR_OFF) ** 2) ** -2
    return weights


def _while_loading(loads: Loads, values: Floats, at: Floats) -> Floats:
    """Return the value that loading windows have at these loads."""
    rows = loads.loading & ~np.isnan(values)
    return smoothed(loads.load[rows], values[rows], at, _VALUE_WIDTH)


class Resamples:
    """The bootstrap over days. A day is drawn whole, since its windows are not independent.

    Row 0 is the history itself. The same days always give the same draws.
    """

    def __init__(self, days: Ints) -> None:
        self.days = np.unique(days)
        count = len(self.days)
        draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
        self._draws = np.vstack([np.ones(count), draws])

    def weights(self, days: Ints) -> Floats:
        """How often each row is drawn, indexed by [resample, row]."""
        places = self.days.searchsorted(days).clip(max=len(self.days) - 1)
        weights: Floats = self._draws[:, places] * (self.days[places] == days)
        return weights

    def error(self, estimates: Floats) -> float:
        """Return half the 90% interval, from the estimates of some of the draws.

        It goes by their middle two thirds, since a few draws land far off. Few days make a
        bootstrap too sure, so it is widened by Student's t and Bessel's correction.
        """
        low, high = np.quantile(estimates, [NormalDist().cdf(-1), NormalDist().cdf(1)])
        days = len(self.days)
        spread = float(high - low) / 2 * student_quantile(0.95, days - 1)
        return spread * math.sqrt(days / (days - 1))


def _at_delay(point: CriticalPoint, delay: float) -> CriticalPoint:
    """Raises `FitError`."""
    loads, end = point.loads, point.highest_load
    grid = np.geomspace(point.curve.load[1], end, 100)
    delays = np.maximum.accumulate(_while_loading(loads, loads.delay, grid))
    if delay <= max(delays[0], float(np.nanmedian(loads.delay[loads.light()]))):
        raise FitError(f"the critical delay of {delay:g} is no more than that of light traffic")
    if delay <= delays[-1]:
        return _stated(point, float(np.interp(delay, delays, grid)))
    # The slowdown goes on rising with the delay as it has so far, and the flow levels off.
    told = ~np.isnan(loads.delay)
    slope = np.polyfit(loads.delay[told], loads.slowdown[told], 1)[0]
    slowdown = end / point.curve.at(end) + max(slope, 0) * (delay - delays[-1])
    load = end
    for _ in range(50):
        load = min(slowdown * replace(point, load=load).flow_at(load), 2 * _MOST_BEYOND * end)
    return _stated(point, load)


def _at_volume(point: CriticalPoint, own: Loads, volume: float) -> CriticalPoint:
    """`own` are the windows whose V* is stated. Raises `FitError`."""
    if point.basis == "placed" and abs(point.volume(own) / volume - 1) <= _SAME_VOLUME:
        return replace(point, basis="stated")
    end = min(point.seen_peak or math.inf, float(own.load[own.loading].max()))
    grid = np.geomspace(end / 5, end, 100)
    volumes = np.maximum.accumulate(_while_loading(own, own.volume, grid))
    if volume <= (reached := float(volumes[-1])):
        return _stated(point, float(np.interp(volume, [0, *volumes], [0, *grid])))
    if point.basis == "placed":
        raise FitError(
            f"the stated critical volume of {volume:,.0f} is above all that the history shows, "
            f"though that passes its peak at about {point.volume(own):,.0f}"
        )
    # A parabola that leaves the history at its slope, and peaks at that volume.
    earlier = float(np.interp(0.7 * end, grid, volumes))
    slope = max((reached - earlier) / (0.3 * end), 0.1 * reached / end)
    return _stated(point, end + 2 * (volume - reached) / slope)


def _stated(point: CriticalPoint, load: float) -> CriticalPoint:
    if (beyond := load / point.highest_load) > _MOST_BEYOND:
        raise FitError(
            f"the stated critical point is over {_MOST_BEYOND} times the heaviest traffic of the "
            "history; check its unit and its window length"
        )
    factor = math.exp(_STATED_ERROR + _ERROR_BEYOND * math.log(max(beyond, 1)))
    return replace(point, basis="stated", load=load, low=load / factor, high=load * factor)
