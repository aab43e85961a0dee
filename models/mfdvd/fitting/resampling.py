"""The bootstrap over days. A day is drawn whole, since its windows are not independent."""

import math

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


def interval(estimates: Floats) -> tuple[float, float] | None:
    """Return the 90% interval around `estimates[0]`, or None if it has no upper end."""
    low, high = np.quantile(estimates[1:], [0.05, 0.95], method="nearest").tolist()
    low, high = min(low, float(estimates[0])), max(high, float(estimates[0]))
    return (low, high) if low > 0 and high < math.inf else None
