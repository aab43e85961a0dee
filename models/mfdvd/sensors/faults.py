"""What can be wrong with a camera that is not silent, and how to say it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfdvd.running_sums import RunningSums
from mfdvd.timebase import Floats, Ints, Mask

# A camera with several is named for the first.
_WORDS = {
    "babbling": "reports far more plates than can have passed; it may be reading a sign",
    "late": "delivers {:.0%} of its reads after their window has closed",
    "repeats": "reports plates again minutes later; it may be sending its reads twice",
    "clock": "reads plates out of order with its neighbours; check its clock and theirs",
    "unmatched": "reads plates that its neighbours do not; check how it spells them, and its name",
    "false_reads": "misreads plates or repeats them wrongly: about {:.0%} of its reads are false",
    "weak": "reads about {:.0%} of the vehicles that it usually would",
}
FAULTS = list(_WORDS)
# A fault is named once a camera's soundness is below the first, until it is back above the second.
_NAMED_BELOW, _CLEARED_ABOVE = 0.75, 0.87


def soundness_at(sureness: Floats) -> Floats:
    """Turn how sure a fault is into a soundness, so that it is named from 1."""
    return 1 - (1 - _NAMED_BELOW) * sureness


class CameraFault(NamedTuple):
    fault: str
    share: float

    @property
    def words(self) -> str:
        return _WORDS.get(self.fault, self.fault).format(self.share)


class NamedFaults:
    def __init__(self, cameras: Sequence[str], running: RunningSums) -> None:
        self._cameras = cameras
        # By [fault, camera]: 0 if it is not named, or else 1 more than the fault's share.
        self._named = running.values("faults", len(FAULTS) * len(cameras)).reshape(len(FAULTS), -1)

    def judge(self, fault: str, soundness: Floats, shares: Floats | float = 0.0) -> None:
        named = self._named[FAULTS.index(fault)]
        if not named.any() and soundness.min() >= _NAMED_BELOW:
            return
        limit = np.where(named > 0, _CLEARED_ABOVE, _NAMED_BELOW)
        named[:] = (soundness < limit) * (1 + np.clip(shares, 0, 1))

    def having(self, fault: str) -> Mask:
        named: Mask = self._named[FAULTS.index(fault)] > 0
        return named

    def firsts(self) -> Ints:
        """Return the place in `FAULTS` of what each camera is named for, or -1."""
        named = self._named > 0
        return np.where(named.any(axis=0), named.argmax(axis=0), -1)

    def by_camera(self) -> dict[str, CameraFault]:
        cameras = np.flatnonzero((firsts := self.firsts()) >= 0)
        faults = firsts[cameras]
        shares = (self._named[faults, cameras] - 1).round(2).tolist()
        rows = zip(cameras.tolist(), faults.tolist(), shares, strict=True)
        return {self._cameras[at]: CameraFault(FAULTS[fault], share) for at, fault, share in rows}
