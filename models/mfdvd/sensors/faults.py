"""What can be wrong with a camera that is not silent, and how to say it."""

from typing import NamedTuple

import numpy as np

from mfdvd.running_sums import JointSums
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
    def __init__(self, running: JointSums) -> None:
        # By [fault, camera]: 0 if it is not named, or else 1 more than the fault's share.
        self._named = running.by_camera("faults", len(FAULTS))
        self.having: dict[str, Mask] = dict(zip(FAULTS, self._named > 0, strict=True))
        # Faults seldom come or go, so what follows from them is worked out only then.
        self._derive()

    def judge(self, fault: str, soundness: Floats, shares: Floats | None = None) -> None:
        named = soundness < self._limits[fault]
        has_changed = named.tobytes() != self.having[fault].tobytes()
        if has_changed or (shares is not None and np.count_nonzero(named)):
            stored = named if shares is None else named * (1 + np.minimum(np.maximum(shares, 0), 1))
            self._named[FAULTS.index(fault)] = stored
        if has_changed:
            self.having[fault] = named
            self._derive()

    def listed(self) -> dict[int, CameraFault]:
        """By the camera's place."""
        cameras = np.flatnonzero(self.firsts >= 0)
        faults = self.firsts[cameras]
        shares = (self._named[faults, cameras] - 1).round(2).tolist()
        rows = zip(cameras.tolist(), faults.tolist(), shares, strict=True)
        return {at: CameraFault(FAULTS[fault], share) for at, fault, share in rows}

    def _derive(self) -> None:
        named = self._named > 0
        self._limits = dict(zip(FAULTS, np.where(named, _CLEARED_ABOVE, _NAMED_BELOW), strict=True))
        # The place in `FAULTS` of what each camera is named for, or -1.
        self.firsts: Ints = np.where(named.any(axis=0), named.argmax(axis=0), -1)
        # The cameras whose plates do not fit their neighbours', though they count as usual.
        self.out_of_line: Mask = self.having["clock"] | self.having["unmatched"]
