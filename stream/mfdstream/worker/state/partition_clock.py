"""A partition's event time, which decides whether a read is late.

The latest time on any read would be the obvious clock, but one camera that runs fast would then
make all others late. So the clock is the latest time that two different cameras have reached. In
the order of offsets, with camera B ten minutes fast:

    camera        A      C      B      A      C
    read's time   8:00   8:01   8:11   8:02   8:03
    latest        8:00   8:01   8:11   8:11   8:11
    confirmed     -      8:00   8:01   8:02   8:03

A read is late if the confirmed time before it, less the grace period, has passed its step's end.
That depends only on the order of offsets, not on where batches begin or on which worker reads them.

Where there are more than three cameras, majority.py also keeps it behind most of them.

When the others move on while over a minute behind the leading camera, as A does at 8:02, the leader
is in doubt. The watermark then ignores its time, and the log names it.
"""

from typing import NamedTuple

import numpy as np

from mfdvd.labels import Labels
from mfdvd.timebase import MINUTE_MS, Ints

# Clocks differ a little. One that is further ahead than this is wrong.
CLOCK_TOLERANCE_MS = MINUTE_MS
# A camera in doubt is believed again once it has run this long with no other to contradict it.
_DOUBT_LASTS_MS = 30 * MINUTE_MS


class PartitionClock(NamedTuple):
    """Its fields, in this order, are a stored format."""

    confirmed_ms: int = 0
    latest_ms: int = 0
    latest_camera: str = ""
    # That camera's time when others last moved on far behind it, or 0.
    doubted_ms: int = 0
    # The input said that it ends here.
    final: bool = False

    @property
    def now_ms(self) -> int:
        """A partition with only one camera has only that one's time."""
        return self.confirmed_ms or self.latest_ms

    @property
    def in_doubt(self) -> bool:
        return bool(self.doubted_ms) and self.latest_ms - self.doubted_ms < _DOUBT_LASTS_MS

    @property
    def front_ms(self) -> int:
        """The latest time that nothing contradicts."""
        return self.confirmed_ms if self.in_doubt else self.latest_ms

    def after(self, reached_ms: Ints, cameras: Labels) -> tuple["PartitionClock", Ints]:
        """Return the new clock, and the confirmed time before each row.

        Each row is a camera and the time that it has reached, or 0 if that is not to be trusted.
        The code -1 marks the end of the input, and needs no second camera.
        """
        if not reached_ms.any():
            return self, np.full(len(reached_ms), self.confirmed_ms)
        # The leader so far goes first, as if it were a row of this batch.
        names = [*cameras.names, self.latest_camera]
        codes = np.append(names.index(self.latest_camera), cameras.codes)
        times_ms = np.append(self.latest_ms, reached_ms)
        latest_ms = np.maximum.accumulate(times_ms)
        leads = np.diff(latest_ms, prepend=-1) > 0
        leader = codes[np.maximum.accumulate(np.where(leads, np.arange(len(codes)), 0))]

        # A row from any camera but the leader shows a time that two have reached.
        shared_ms = np.minimum(reached_ms, latest_ms[:-1]) * (cameras.codes != leader[:-1])
        shared_ms = np.where(cameras.codes < 0, reached_ms, shared_ms)
        confirmed_ms = np.maximum.accumulate(np.append(self.confirmed_ms, shared_ms))

        # A doubt holds until another camera takes the lead.
        doubts = (np.diff(confirmed_ms) > 0) & (latest_ms[1:] - reached_ms > CLOCK_TOLERANCE_MS)
        events = np.flatnonzero(doubts | (np.diff(leader) != 0))
        doubted_ms = self.doubted_ms
        if len(events):
            doubted_ms = int(latest_ms[events[-1] + 1]) if doubts[events[-1]] else 0
        clock = PartitionClock(
            int(confirmed_ms[-1]),
            int(latest_ms[-1]),
            names[leader[-1]] if leader[-1] >= 0 else "",
            doubted_ms if latest_ms[-1] - confirmed_ms[-1] > CLOCK_TOLERANCE_MS else 0,
            final=bool(cameras.codes[reached_ms > 0][-1] < 0),
        )
        return clock, confirmed_ms[:-1]


def times_reached(times_ms: Ints, arrived_ms: Ints, now_ms: int) -> Ints:
    """Return the time that each read shows to have come, or 0. None goes past its own arrival."""
    plausible = times_ms <= arrived_ms + CLOCK_TOLERANCE_MS
    # When most seem to be from the future, it is the producer's clock that is slow.
    if 2 * plausible.sum() < len(plausible):
        plausible, arrived_ms = times_ms <= now_ms + CLOCK_TOLERANCE_MS, np.array([now_ms])
    return np.where(plausible, np.minimum(times_ms, arrived_ms), 0)
