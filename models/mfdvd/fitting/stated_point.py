"""The critical load, where the user states the volume or the delay at the critical point."""

import math
from dataclasses import replace

import numpy as np

from mfdvd.fitting.critical_point import CriticalPoint, while_loading
from mfdvd.fitting.loads import Loads
from mfdvd.fitting.options import FitError

# The logarithm of a 90% error within the history, and what each e-fold beyond it adds.
_ERROR, _ERROR_BEYOND = 0.15, 0.4
# Near the top the volume hardly moves with the load, so it cannot better a peak that was seen.
_SAME_VOLUME = 0.05
_MOST_BEYOND = 20


def at_delay(point: CriticalPoint, delay: float) -> CriticalPoint:
    """Raises `FitError`."""
    loads, end = point.loads, point.highest_load
    grid = np.geomspace(point.curve.load[1], end, 100)
    delays = np.maximum.accumulate(while_loading(loads, loads.delay, grid))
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


def at_volume(point: CriticalPoint, own: Loads, volume: float) -> CriticalPoint:
    """`own` are the windows whose V* is stated. Raises `FitError`."""
    if point.basis == "placed" and abs(point.volume(own) / volume - 1) <= _SAME_VOLUME:
        return replace(point, basis="stated")
    end = min(point.seen_peak or math.inf, float(own.load[own.loading].max()))
    grid = np.geomspace(end / 5, end, 100)
    volumes = np.maximum.accumulate(while_loading(own, own.volume, grid))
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
    factor = math.exp(_ERROR + _ERROR_BEYOND * math.log(max(beyond, 1)))
    return replace(point, basis="stated", load=load, low=load / factor, high=load * factor)
