"""The bootstrap over days. A day is drawn whole, since its windows are not independent."""

import math

import numpy as np
from scipy.special import ndtr, stdtrit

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

    def error(self, estimates: Floats) -> float:
        """Return half the 90% interval, from the estimates of some of the draws.

        It goes by their middle two thirds, since a few draws land far off. Few days make a
        bootstrap too sure, so it is widened by Student's t and Bessel's correction.
        """
        low, high = np.quantile(estimates, ndtr([-1, 1]))
        days = len(self.days)
        return float((high - low) / 2 * stdtrit(days - 1, 0.95) * math.sqrt(days / (days - 1)))
