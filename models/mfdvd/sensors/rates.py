"""A rate for each camera, from counts that are too small to give it quickly."""

import numpy as np

from mfdvd.running_sums import JointSums
from mfdvd.timebase import MINUTE_MS, Floats, Mask

_SLOW_MS, _QUICK_MS = 30 * MINUTE_MS, 3 * MINUTE_MS
# With fewer expected than these, a camera is taken to be like the rest, and the rest as usual.
_FEW_OF_ONE, _FEW_OF_ALL = 8.0, 30.0
_TYPICAL_QUANTILE = 0.6


class Rates:
    """Observed over expected. It is 1 when all is as usual.

    One camera's counts take half an hour to tell, but those of a whole region take minutes. So
    each has a slow rate of its own, and all share a quick factor, which follows a shower of rain.
    """

    def __init__(self, name: str, running: JointSums) -> None:
        self._cameras = running.cameras
        self._slow = running.fading(name, 2, _SLOW_MS)
        self._quick = running.fading(f"{name} lately", 2, _QUICK_MS)

    def add(self, observed: Floats, expected: Floats, only: Mask | None = None) -> None:
        self._slow.add(observed, expected, only=only)
        self._quick.add(observed, expected, only=only)

    def forget(self, cameras: Mask) -> None:
        self._slow.values[:, cameras] = self._quick.values[:, cameras] = 0

    def totals(self) -> tuple[Floats, Floats]:
        """Return what each region's cameras have observed, and what was expected of them."""
        observed, expected = self._slow.rows
        return self._cameras.sum(observed), self._cameras.sum(expected)

    def rates(self) -> Floats:
        total, each = self._cameras.sum, self._cameras.each
        (observed, expected), (all_observed, all_expected) = self._slow.rows, self.totals()
        common = (all_observed + _FEW_OF_ALL) / (all_expected + _FEW_OF_ALL)
        own = (observed + each(_FEW_OF_ONE * common)) / (expected + _FEW_OF_ONE)
        observed, expected = self._quick.rows
        lately = (total(observed) + _FEW_OF_ALL) / (total(expected * own) + _FEW_OF_ALL)
        rates: Floats = own * each(lately)
        return rates

    def typical(self) -> Floats:
        """Give each camera the rate of most in its region, up to 1.

        Rain lowers it, and a few weak ones do not.
        """
        cameras, (observed, expected) = self._cameras, self._slow.rows
        known = expected > _FEW_OF_ONE / 2
        rates = np.divide(observed, expected, out=np.full(cameras.size, np.inf), where=known)
        order, counts = np.lexsort((rates, cameras.region)), cameras.tally(known)
        typical = rates[order[cameras.firsts + (_TYPICAL_QUANTILE * counts).astype(int)]]
        typical[counts <= 2] = 1
        return cameras.each(np.minimum(typical, 1.0))

    def at_most(self) -> Floats:
        """Return the highest rate that each camera's own counts leave likely."""
        observed, expected = self._slow.rows
        bound: Floats = (observed + 2.0 * np.sqrt(observed) + 4.0) / (expected + 1e-9)
        return bound
