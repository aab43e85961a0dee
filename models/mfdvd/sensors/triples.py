"""What its gates say of each camera: its read rate, and why they miss it.

Each drive between a gate's ends is a toss of a coin: the middle camera read the plate, or it did
not. So a few dozen drives tell a sound camera from one that reads half. The log odds of a fault are
summed, and never fall below 0 (Page's CUSUM). They do not fade, so a camera is cleared only by
drives that it reads, and not by a night with none.
"""

import numpy as np

from mfdvd.running_sums import RunningSums
from mfdvd.sensors.evidence import Evidence
from mfdvd.sensors.faults import NamedFaults
from mfdvd.sensors.rates import Rates
from mfdvd.timebase import MINUTE_MS, Floats, Mask

_CLOCK_MEMORY_MS, _BYPASS_MEMORY_MS, _FEW_DRIVES = 10 * MINUTE_MS, 30 * MINUTE_MS, 3
# The log odds at which a camera is named, and the most that they reach. From there, no run of luck
# clears a weak camera.
_SURE, _SUREST = 6.0, 18.0
# However well a gate did in the history, some drivers now take another street.
_HIGHEST_RATE = 0.93
# A weak camera's rate over a sound one's. An unmatched one is that much weaker again, and again.
_WEAK = 0.5
# Up to this share of drives pass another camera in place of a gate's, with no road closed.
_USUAL_BYPASS = 0.25


class Gates:
    def __init__(self, shares: Floats, running: RunningSums, named: NamedFaults) -> None:
        self._shares, self._running, self._named = shares, running, named
        self._rates = Rates("gates", running, len(shares))

    @property
    def out_of_line(self) -> Mask:
        """The cameras whose plates do not fit their neighbours', though they count as usual."""
        return self._named.having("clock") | self._named.having("unmatched")

    def rates(self, evidence: Evidence, heard: Mask, due: Floats) -> Floats:
        """`due` is the share of a camera's plates that should be legible and in time.

        A camera that is out of line misses its gates too, but is given the rate of the rest.
        """
        counts = np.array([evidence.caught, evidence.expected * due]) * heard
        # These sums go on while a camera is left out of the others, so that it can come back.
        lately = np.vstack([counts, evidence.backwards * heard])
        caught, expected, backwards = self._running.add("clocks", lately, _CLOCK_MEMORY_MS)
        missed = expected * self._rates.typical() - caught
        out_of_order = np.minimum(2 * backwards, missed) - _FEW_DRIVES
        self._named.judge("clock", 1 - 2 * out_of_order / (expected + _FEW_DRIVES))
        self._rates.add(*(counts * ~(left_out := self.out_of_line)))
        self._rates.forget(left_out)
        return self._rates.rates()

    def weakness(self, evidence: Evidence, heard: Mask, due: Floats, slow: Mask) -> Floats:
        """Return 1 where a camera is surely weaker than the rest. Drivers go round `slow` roads."""
        sound, doubtful = due * self._rates.typical(), slow & ~self._named.having("weak")
        return self._odds("weak", evidence, heard, sound, np.where(doubtful, 1, _WEAK))

    def mismatch(self, evidence: Evidence, heard: Mask, due: Floats, counted: Floats) -> Floats:
        """Return 1 where gates surely find far less than is `counted`, over the usual count."""
        sound = _WEAK * due * counted.clip(max=1) * self._rates.typical()
        return self._odds("unmatched", evidence, heard, sound, _WEAK**2)

    def unseen(self, evidence: Evidence) -> Floats:
        """Return the share of each quiet camera's vehicles that no other reads in its place."""
        counts = np.array([evidence.drives, evidence.drives + evidence.bypassed])
        sums = self._running.add("bypassed", counts, _BYPASS_MEMORY_MS)
        sums *= evidence.links.passages == 0
        if (sums[0] == sums[1]).all():
            return np.ones(len(self._shares))
        straight, drives = sums
        common = (straight.sum() + _FEW_DRIVES) / (drives.sum() + _FEW_DRIVES)
        shares: Floats = (straight + _FEW_DRIVES * common) / (drives + _FEW_DRIVES)
        return (shares / (1 - _USUAL_BYPASS)).clip(max=1)

    def forget(self, silent: Mask) -> None:
        for fault in ("weak", "unmatched"):
            self._sums(fault)[1, silent] = 0

    def _odds(
        self, fault: str, evidence: Evidence, heard: Mask, sound: Floats, factor: Floats | float
    ) -> Floats:
        """Hold the usual rate times `sound` against `factor` times that."""
        drives, caught = evidence.drives, evidence.caught
        rate = np.minimum(evidence.expected * sound / drives.clip(1), _HIGHEST_RATE)
        odds, waiting = self._sums(fault)
        waiting += caught * np.log(factor)
        waiting += (drives - caught) * np.log((1 - factor * rate) / (1 - rate))
        # A camera that has just died misses its gates too. So misses count once it reads again.
        odds[:] = (odds + waiting * heard).clip(0, _SUREST)
        waiting *= ~heard
        sureness: Floats = odds / _SURE
        return sureness

    def _sums(self, fault: str) -> Floats:
        return self._running.values(f"{fault} odds", 2 * len(self._shares)).reshape(2, -1)
