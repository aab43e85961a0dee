"""A rate for each camera, from counts that are too small to give it quickly."""

import numpy as np

from mfdvd.running_sums import RunningSums
from mfdvd.timebase import MINUTE_MS, Floats, Mask

_SLOW_MS, _QUICK_MS = 30 * MINUTE_MS, 3 * MINUTE_MS
# With fewer expected than these, a camera is taken to be like the rest, and the rest as usual.
_FEW_OF_ONE, _FEW_OF_ALL = 8.0, 30.0
_TYPICAL_QUANTILE = 0.6


class Rates:
    """Observed over expected. It is 1 when all is as usual.

    One camera's counts take half an hour to tell, but those of all together take minutes. So each
    has a slow rate of its own, and all share a quick factor, which follows a shower of rain.
    """

    def __init__(self, name: str, running: RunningSums, cameras: int) -> None:
        self._names, self._running = (name, f"{name} lately"), running
        self._slow, self._quick = (
            running.values(n, 2 * cameras).reshape(2, -1) for n in self._names
        )

    def add(self, observed: Floats, expected: Floats) -> None:
        counts = np.array([observed, expected])
        for name, memory_ms in zip(self._names, (_SLOW_MS, _QUICK_MS), strict=True):
            self._running.add(name, counts, memory_ms)

    def forget(self, cameras: Mask) -> None:
        self._slow[:, cameras] = self._quick[:, cameras] = 0

    def totals(self) -> list[float]:
        """Return what all cameras have observed, and what was expected of them."""
        totals: list[float] = self._slow.sum(axis=1).tolist()
        return totals

    def rates(self) -> Floats:
        (observed, expected), (all_observed, all_expected) = self._slow, self.totals()
        common = (all_observed + _FEW_OF_ALL) / (all_expected + _FEW_OF_ALL)
        own = (observed + _FEW_OF_ONE * common) / (expected + _FEW_OF_ONE)
        lately = (self._quick[0].sum() + _FEW_OF_ALL) / ((self._quick[1] * own).sum() + _FEW_OF_ALL)
        rates: Floats = own * lately
        return rates

    def typical(self) -> float:
        """Return the rate of most cameras, up to 1. Rain lowers it, and a few weak ones do not."""
        observed, expected = self._slow[:, self._slow[1] > _FEW_OF_ONE / 2]
        rates = np.sort(observed / expected)
        return (
            min(float(rates[int(_TYPICAL_QUANTILE * len(rates))]), 1.0) if len(rates) > 2 else 1.0
        )

    def at_most(self) -> Floats:
        """Return the highest rate that each camera's own counts leave likely."""
        observed, expected = self._slow
        bound: Floats = (observed + 2 * np.sqrt(observed) + 4) / (expected + 1e-9)
        return bound
