"""A smooth curve through windows against their load, and where it peaks."""

from dataclasses import dataclass

import numpy as np

from mfdvd.timebase import Floats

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
