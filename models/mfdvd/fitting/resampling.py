"""The bootstrap over days. A day is drawn whole, since its windows are not independent."""

import math
from statistics import NormalDist

import numpy as np

from mfdvd.timebase import Floats, Ints

RESAMPLES = 200


class Resamples:
    """Row 0 is the history itself. The same days always give the same draws."""

    def __init__(self, days: Ints) -> None:
        self.days = np.unique(days)
        count = len(self.days)
        draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
        self._draws = np.vstack([np.ones(count), draws])

    def weights(self, days: Ints) -> Floats:
        """How often each row is drawn, indexed by [resample, row]."""
        places = self.days.searchsorted(days).clip(max=len(self.days) - 1)
        weights: Floats = self._draws[:, places] * (self.days[places] == days)
        return weights

    def interval(self, estimates: Floats) -> tuple[float, float] | None:
        """Return the 90% interval around `estimates[0]`, or None if it has no upper end."""
        estimate = float(estimates[0])
        low, high = np.quantile(estimates[1:], [0.05, 0.95], method="nearest").tolist()
        low, high = min(low, estimate), max(high, estimate)
        if low <= 0 or high == math.inf:
            return None
        widening = _widening(len(self.days))
        return estimate * (low / estimate) ** widening, estimate * (high / estimate) ** widening


def _widening(days: int) -> float:
    """Few days make a bootstrap too sure. This is Student's t over z, with Bessel's correction."""
    z, freedom = NormalDist().inv_cdf(0.95), days - 1
    t_over_z = 1 + (z**2 + 1) / (4 * freedom) + (5 * z**4 + 16 * z**2 + 3) / (96 * freedom**2)
    return t_over_z * math.sqrt(days / freedom)
