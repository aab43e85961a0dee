"""Flow against load, with no assumption but that the curve bends downwards."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from mfdvd.timebase import Floats

_CORNERS, _BEYOND_LAST_CORNER = 16, 6
# The top is where the flow is within this share of its highest.
TOP_SHARE = 0.975
# The curve is followed until it has fallen to this share, this far beyond its highest point.
_FALLEN_SHARE, _FAR_BEYOND, _GROWTH = 0.96, 1.7, 1.1


@dataclass(frozen=True)
class FlowCurve:
    """Straight lines between these corners, of which the first is the origin."""

    load: Floats
    flow: Floats

    def at(self, load: float) -> float:
        return float(np.interp(load, self.load, self.flow))

    @property
    def top(self) -> tuple[float, float]:
        """The loads at which the top begins and ends. It has no end if the flow never falls."""
        best, level = int(self.flow.argmax()), TOP_SHARE * self.flow.max()
        begins = float(np.interp(level, self.flow[: best + 1], self.load[: best + 1]))
        if self.flow[-1] >= level:
            return begins, math.inf
        return begins, float(np.interp(-level, -self.flow[best:], self.load[best:]))

    @property
    def peak(self) -> float:
        """The middle of the top. Where that is flat, its highest point would be mere noise."""
        return math.sqrt(math.prod(self.top))


def concave_curve(load: Floats, flow: Floats, weights: Floats) -> FlowCurve:
    """Least squares on a rising line through the origin, less a ramp from each corner on."""
    reach, roots = load.max(), np.sqrt(weights)
    # With a corner just before the end, one low window would pass for a fall.
    last = np.sort(load)[-_BEYOND_LAST_CORNER:][0] / reach
    corners = np.linspace(0, 1, _CORNERS + 1)
    corners = corners[(corners < last) | (corners == 1)]

    def terms(x: Floats) -> Floats:
        return np.column_stack([x, -np.maximum(x[:, None] - corners[1:-1], 0)])

    factors = nnls(terms(load / reach) * roots[:, None], flow * roots, maxiter=50 * _CORNERS)[0]
    return FlowCurve(corners * reach, terms(corners) @ factors)


def first_hill(load: Floats, flow: Floats, weights: Floats) -> FlowCurve:
    """Fit the curve up to well past its first peak, or else through all the windows.

    Deep in a jam the flow levels off or rises again, which no concave curve can follow.
    """
    load, flow, weights = (column[weights > 0] for column in (load, flow, weights))
    reach = _FAR_BEYOND * load[flow >= _FALLEN_SHARE * np.quantile(flow, 0.9)].min()
    while True:
        near = load <= reach
        curve = concave_curve(load[near], flow[near], weights[near])
        fallen = curve.flow[-1] <= _FALLEN_SHARE * curve.flow.max()
        if near.all() or (fallen and reach >= _FAR_BEYOND * curve.load[curve.flow.argmax()]):
            return curve
        reach = max(_GROWTH * reach, load[~near].min())
