"""A partition's event time, and when a read is late.

It depends only on the order of offsets, not on where batches begin or who reads them.
"""

from typing import NamedTuple

import numpy as np

from mfdvd.labels import Labels
from mfdvd.timebase import MINUTE_MS, Ints

# Clocks differ a little. One that is further ahead than this is wrong.
CLOCK_TOLERANCE_MS = MINUTE_MS
# A camera in doubt is believed again once it has run this long with no other to contradict it.
_ACQUITTAL_MS = 30 * MINUTE_MS


class PartitionClock(NamedTuple):
    """A time is `confirmed` once two cameras have reached it, so one fast clock makes none late."""

    confirmed_ms: int = 0
    latest_ms: int = 0
    latest_camera: str = ""
    # That camera's time when others last moved on far behind it, or 0.
    doubted_ms: int = 0
    # The input said that it ends here.
    final: bool = False

    @property
    def now_ms(self) -> int:
        """A partition with only one camera has only that one's word."""
        return self.confirmed_ms or self.latest_ms

    @property
    def in_doubt(self) -> bool:
        return bool(self.doubted_ms) and self.latest_ms - self.doubted_ms < _ACQUITTAL_MS

    @property
    def front_ms(self) -> int:
        """The latest time that nothing contradicts."""
        return self.confirmed_ms if self.in_doubt else self.latest_ms

    def after(self, readings_ms: Ints, cameras: Labels) -> tuple["PartitionClock", Ints]:
        """Return the new clock, and the confirmed time before each reading.

        Code -1 is a final marker, which needs no second witness. A reading of 0 says nothing.
        """
        if not readings_ms.any():
            return self, np.full(len(readings_ms), self.confirmed_ms)
        names = [*cameras.names, self.latest_camera]
        codes = np.append(names.index(self.latest_camera), cameras.codes)
        times_ms = np.append(self.latest_ms, readings_ms)
        latest_ms = np.maximum.accumulate(times_ms)
        leads = np.diff(latest_ms, prepend=-1) > 0
        leader = codes[np.maximum.accumulate(np.where(leads, np.arange(len(codes)), 0))]

        seconded_ms = np.minimum(readings_ms, latest_ms[:-1]) * (cameras.codes != leader[:-1])
        seconded_ms = np.where(cameras.codes < 0, readings_ms, seconded_ms)
        confirmed_ms = np.maximum.accumulate(np.append(self.confirmed_ms, seconded_ms))

        doubts = (np.diff(confirmed_ms) > 0) & (latest_ms[1:] - readings_ms > CLOCK_TOLERANCE_MS)
        events = np.flatnonzero(doubts | (np.diff(leader) != 0))
        doubted_ms = self.doubted_ms
        if len(events):
            doubted_ms = int(latest_ms[events[-1] + 1]) if doubts[events[-1]] else 0
        clock = PartitionClock(
            int(confirmed_ms[-1]),
            int(latest_ms[-1]),
            names[leader[-1]] if leader[-1] >= 0 else "",
            doubted_ms if latest_ms[-1] - confirmed_ms[-1] > CLOCK_TOLERANCE_MS else 0,
            final=bool(cameras.codes[readings_ms > 0][-1] < 0),
        )
        return clock, confirmed_ms[:-1]


def clock_readings(times_ms: Ints, arrived_ms: Ints, now_ms: int) -> Ints:
    """Return the time that each read vouches for, or 0. None can go past its own arrival."""
    plausible = times_ms <= arrived_ms + CLOCK_TOLERANCE_MS
    # When most seem to be from the future, it is the producer's clock that is slow.
    if 2 * plausible.sum() < len(plausible):
        plausible, arrived_ms = times_ms <= now_ms + CLOCK_TOLERANCE_MS, np.array([now_ms])
    return np.where(plausible, np.minimum(times_ms, arrived_ms), 0)
