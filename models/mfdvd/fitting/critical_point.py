"""The critical load: where flow peaks as the load rises, or where it is likely to."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mfdvd.curve import powers
from mfdvd.fitting.flow_curve import FlowCurve, first_hill
from mfdvd.fitting.loads import Loads
from mfdvd.fitting.resampling import Resamples
from mfdvd.model import Basis, CriticalLoad
from mfdvd.timebase import Floats, Ints

FEWEST_WINDOWS = 12
# A day shows the fall if it has a window this far past the peak, with flow this far down.
_PAST_THE_PEAK, _FALLEN_SHARE = 1.12, 0.98
# In standard errors.
_CLEAR_FALL = 3.0
_LONGEST_HALF_TOP, _MOST_PULL = 1.7, 1.2
# Where a few roads hold most of the delay, the cameras' flow peaks before the whole network's.
_UNEVENNESS_POWER = 0.2
# These are logarithms of 90% errors, as measured on cities whose truth is known.
_PEAK_ERROR, _UNEVENNESS_ERROR, _SHORT_ERROR = 0.17, 0.08, 0.5
_WINDOW_ERROR = 0.13
# Part of a difference between evening and morning flow is real, and a little is chance.
_EVENING_CHANCE, _EVENING_SHARE = 0.1, 0.5
# Only uneven congestion spills over: none at the first unevenness, and fully from the second.
_SPILLS = (0.05, 0.15), (0.0, 0.5)
_DRAWN_TO = 1.3


@dataclass(frozen=True)
class CriticalPoint:
    """Loads are for an hour, midway between morning and evening."""

    loads: Loads
    curve: FlowCurve
    basis: Basis
    load: float
    low: float
    high: float
    # The days on which flow fell past the peak.
    falling_days: int
    evening_flow: float

    @property
    def highest_load(self) -> float:
        return float(self.loads.load[self.loads.loading].max())

    def flow_at(self, load: float) -> float:
        """Beyond the history, the curve goes on as a parabola that peaks at the critical load."""
        end = float(self.curve.load[-1])
        if load <= end or self.load <= end:
            return self.curve.at(load)
        slope = max(elasticity(self.curve), 0) * self.curve.at(end) / end
        return self.curve.at(end) + slope * (load - end) * (
            1 - (load - end) / (self.load - end) / 2
        )

    def volume(self, own: Loads, load: float | None = None) -> float:
        """Return the volume of these windows if the critical load were `load`."""
        moved = replace(self, load=load or self.load)
        seen = min(moved.load, float(own.load[own.loading].max()))
        return near(own, own.volume, seen) * moved.flow_at(moved.load) / moved.flow_at(seen)

    def for_window(self, minutes: int) -> CriticalLoad:
        hours, log_evening = minutes / 60, math.log(self.evening_flow)
        evening = math.copysign(max(abs(log_evening) - _EVENING_CHANCE, 0), log_evening)
        reach = min(max(self.curve.load[-1] / self.load, 1), _DRAWN_TO)
        levels = np.linspace(0, reach, 27)
        flows = np.array([self.flow_at(level * self.load) * hours for level in levels])
        # A history that stops short has not shown how uneven a jam is, and most are uneven.
        unevenness = (
            math.inf if self.load > self.highest_load else _unevenness(self.loads, self.load)
        )
        return CriticalLoad(
            flow=self.loads.flow_name,
            delay=self.loads.delay_name,
            critical_load=self.load * hours,
            critical_delay=max(self.load / self.flow_at(self.load), 1),
            low=self.low * hours,
            high=self.high * hours,
            highest_load=self.highest_load * hours,
            basis=self.basis,
            error=round(math.hypot(_WINDOW_ERROR, evening / 4), 4),
            evening=round(math.exp(_EVENING_SHARE * evening), 4) if evening else None,
            spill=round(float(np.interp(unevenness, *_SPILLS)), 2),
            points=np.column_stack([levels.round(3), flows.round(1)]).tolist(),
            shape=np.linalg.lstsq(powers(levels), flows, rcond=None)[0].tolist(),
        )


def find_critical_point(loads: Loads, resamples: Resamples) -> CriticalPoint | None:
    """None if there are too few windows in which traffic builds."""
    if loads.loading.sum() < FEWEST_WINDOWS:
        return None
    evening = loads.evening_flow()
    loads = loads.evened(evening)
    day, load, flow = loads.while_loading()
    curve = first_hill(load, flow, np.ones(len(load)))
    days, clear = _fall(day, load, flow, curve)

    basis: Basis
    guess = _guess_beyond(loads, curve)
    if days:
        unevenness = _unevenness(loads, curve.peak)
        basis, peak = "placed", curve.peak * math.exp(_UNEVENNESS_POWER * unevenness)
        error = _PEAK_ERROR + _UNEVENNESS_ERROR * unevenness
        below, above = (max(error, side) for side in _spread(loads, curve, resamples))
        if days == 1 or not clear:
            basis, below, above = "unconfirmed", _SHORT_ERROR, _SHORT_ERROR
            if not clear:
                # A faint fall is still evidence, and more so on several days.
                peak *= min(max(math.sqrt(guess / peak), 1 / _MOST_PULL), _MOST_PULL) ** (1 / days)
    else:
        basis, peak = "short", guess
        below, above = _SHORT_ERROR, _SHORT_ERROR + 3 * max(elasticity(curve) - 0.85, 0)
    low, high = peak * math.exp(-below), peak * math.exp(above)
    return CriticalPoint(loads, curve, basis, peak, low, high, days, evening)


def elasticity(curve: FlowCurve) -> float:
    """How flow grows with load over the last 30%: 1 in free flow, and 0 on the top."""
    end = float(curve.load[-1])
    return math.log(max(curve.at(end) / curve.at(0.7 * end), 1e-3)) / math.log(1 / 0.7)


def near(loads: Loads, values: Floats, load: float) -> float:
    """Return the value that loading windows have at this load, or at their highest."""
    own, values = loads.load[loads.loading], values[loads.loading]
    distance = np.log(own / min(load, own.max()))
    width = max(0.1, float(np.sort(abs(distance))[:6][-1]) / 2)
    weights = np.exp(-((distance / width) ** 2) / 2)
    weights /= weights.sum()
    # A straight line through the windows near it, since most of them lie on the lower side.
    offset = distance - weights @ distance
    slope = (weights * offset) @ values / (weights @ offset**2 + 0.1 * width**2)
    return float(weights @ values - slope * (weights @ distance))


def _unevenness(loads: Loads, load: float) -> float:
    """0 where all roads slow down alike, and more where a few hold most of the delay."""
    return math.log(max(near(loads, loads.slowdown / loads.typical_index, load), 1))


def _spread(loads: Loads, curve: FlowCurve, resamples: Resamples) -> tuple[float, float]:
    """Return how far down and up the choice of days moves the peak, as logarithms.

    A draw that lacks the days that passed the peak says nothing of where it is.
    """
    day, load, flow = loads.while_loading()
    drawn = (first_hill(load, flow, w).peak for w in resamples.weights(day)[1:] if w.any())
    peaks = np.array([curve.peak, curve.peak, *filter(math.isfinite, drawn)])
    low, high = resamples.interval(peaks) or (curve.peak, curve.peak)
    return math.log(curve.peak / low), math.log(high / curve.peak)


def _fall(day: Ints, load: Floats, flow: Floats, curve: FlowCurve) -> tuple[int, bool]:
    """Return on how many days flow fell past the peak, and whether that is more than scatter."""
    top, past = curve.flow.max(), load >= _PAST_THE_PEAK * curve.peak
    if not past.any():
        return 0, False
    around = (load > 0.75 * curve.peak) & (load <= curve.load[-1])
    scatter = np.std(flow[around] - np.interp(load[around], curve.load, curve.flow))
    clear = (top - flow[past].mean()) * math.sqrt(past.sum()) >= _CLEAR_FALL * scatter
    return len(np.unique(day[past & (flow <= _FALLEN_SHARE * top)])), bool(clear)


def _guess_beyond(loads: Loads, curve: FlowCurve) -> float:
    """Guess the critical load of a history that shows no fall, from how other cities behave.

    The best sign is how far the typical road's index has risen since light traffic. The peak is
    further off while flow still climbs steeply, and it is not far past the start of a flat top.
    """
    light = float(np.median(loads.typical_index[loads.light()]))
    risen = math.log(max(near(loads, loads.typical_index, math.inf) / light, 1))
    reached = min(0.45 + 0.9 * risen, 1.2 - 0.7 * max(elasticity(curve), 0))
    end, top_begins = float(curve.load[-1]), curve.top[0]
    guess = end / max(reached, 0.4)
    return (
        min(guess, _LONGEST_HALF_TOP * top_begins)
        if end > _LONGEST_HALF_TOP * top_begins
        else guess
    )
