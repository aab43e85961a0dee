"""What its triples say of each camera: its read rate, and why they miss it.

Each drive between a triple's ends is a toss of a coin: the middle camera read the plate, or it did
not. So a few dozen drives tell a sound camera from one that reads half. The log odds of a fault are
summed, and never fall below 0 (Page's CUSUM). They do not fade, so a camera is cleared only by
drives that it reads, and not by a night with none.
"""

import numpy as np

from mfdvd.running_sums import JointSums
from mfdvd.sensors.evidence import Evidence
from mfdvd.sensors.faults import NamedFaults
from mfdvd.sensors.rates import Rates
from mfdvd.timebase import MINUTE_MS, Floats, Mask

_CLOCK_MEMORY_MS, _BYPASS_MEMORY_MS, _FEW_DRIVES = 10 * MINUTE_MS, 30 * MINUTE_MS, 3.0
# The log odds at which a camera is named, and the most that they reach. From there, no run of luck
# clears a weak camera.
_SURE, _SUREST = 6.0, 18.0
# However well a triple did in the history, some drivers now take another street.
_HIGHEST_RATE = 0.93
# A weak camera's rate over a sound one's. An unmatched one is that much weaker again, and again.
_WEAK = 0.5
# Up to this share of drives pass another camera in place of a triple's, with no road closed.
_USUAL_BYPASS = 0.25


class Triples:
    """`heard` is 1 for the cameras whose drives count in this step, and otherwise 0.

    `due` is the share of a camera's plates that should be legible and in time.
    """

    def __init__(self, running: JointSums, named: NamedFaults) -> None:
        self._cameras, self._named = running.cameras, named
        # The name is that of the stored sums.
        self._rates = Rates("gates", running)
        self._typical = self._rates.typical()
        self._clocks = running.fading("clocks", 3, _CLOCK_MEMORY_MS)
        self._bypassed = running.fading("bypassed", 2, _BYPASS_MEMORY_MS)
        self._weak, self._unmatched = (
            list(running.by_camera(f"{fault} odds", 2)) for fault in ("weak", "unmatched")
        )

    def rates(self, evidence: Evidence, heard: Floats, due: Floats) -> Floats:
        """A camera that is out of line misses its triples too, but is given the others' rate."""
        counts = evidence.caught * heard, evidence.expected * due * heard
        # These sums go on while a camera is left out of the others, so that it can come back.
        caught, expected, backwards = self._clocks.add(*counts, evidence.backwards * heard)
        missed = expected * self._typical - caught
        out_of_order = np.minimum(2.0 * backwards, missed) - _FEW_DRIVES
        self._named.judge("clock", 1.0 - 2.0 * out_of_order / (expected + _FEW_DRIVES))
        self._rates.add(*counts)
        if np.count_nonzero(self._named.out_of_line):
            self._rates.forget(self._named.out_of_line)
        self._typical = self._rates.typical()
        return self._rates.rates()

    def weakness(self, evidence: Evidence, heard: Floats, due: Floats, slow: Mask) -> Floats:
        """Return 1 where a camera is surely weaker than the rest. Drivers go round `slow` roads."""
        factor: Floats | float = _WEAK
        if np.count_nonzero(slow):
            factor = np.where(slow & ~self._named.having["weak"], 1, _WEAK)
        return _sureness(self._weak, evidence, heard, due * self._typical, factor)

    def mismatch(self, evidence: Evidence, heard: Floats, due: Floats, counted: Floats) -> Floats:
        """Return 1 where triples surely find far less than is `counted`, over the usual count."""
        sound = _WEAK * due * np.minimum(counted, 1.0) * self._typical
        return _sureness(self._unmatched, evidence, heard, sound, _WEAK**2)

    def unseen(self, evidence: Evidence) -> Floats | float:
        """Return the share of each quiet camera's vehicles that no other reads in its place."""
        straight, drives = self._bypassed.add(evidence.drives, evidence.drives + evidence.bypassed)
        self._bypassed.values *= evidence.links.passages == 0.0
        if not np.count_nonzero(straight != drives):
            return 1.0
        total, each = self._cameras.sum, self._cameras.each
        common = (total(straight) + _FEW_DRIVES) / (total(drives) + _FEW_DRIVES)
        shares: Floats = (straight + each(_FEW_DRIVES * common)) / (drives + _FEW_DRIVES)
        return np.minimum(shares / (1 - _USUAL_BYPASS), 1.0)

    def forget(self, silent: Mask) -> None:
        for _, waiting in (self._weak, self._unmatched):
            waiting[silent] = 0.0


def _sureness(
    sums: list[Floats],
    evidence: Evidence,
    heard: Floats,
    sound: Floats,
    factor: Floats | float,
) -> Floats:
    """Hold the usual rate times `sound` against `factor` times that, and add to the odds."""
    (odds, waiting), drives, caught = sums, evidence.drives, evidence.caught
    rate = np.minimum(evidence.expected * sound / np.maximum(drives, 1.0), _HIGHEST_RATE)
    waiting += caught * np.log(factor)
    waiting += (drives - caught) * np.log((1.0 - factor * rate) / (1.0 - rate))
    # A camera that has just died misses its triples too. So misses count once it reads again.
    proven = waiting * heard
    np.minimum(np.maximum(odds + proven, 0.0), _SUREST, out=odds)
    waiting -= proven
    return odds / _SURE
