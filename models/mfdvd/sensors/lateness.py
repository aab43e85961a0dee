"""Allow for cameras that deliver late: in the count, and in the journey delay."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfdvd.running_sums import Fading, JointSums
from mfdvd.sensors.evidence import JointJourneys, Legs
from mfdvd.sensors.journey_delay import JourneyDelay
from mfdvd.timebase import MINUTE_MS, Floats, Mask

# Later than this, reads are a backlog after an outage, which says nothing of the next ones.
_LATEST_MS = 10 * MINUTE_MS
_MEMORY_MS = 4 * MINUTE_MS
_FEW_READS, _MOST_AWAITED = 10.0, 1.5

_BEHIND_MS = 6 * MINUTE_MS
# At first only short legs end, which would make the second delay read low.
_SETTLING_MS = 10 * MINUTE_MS
_PRIOR_WEIGHT = 0.5


class AwaitedReads:
    """Estimate the reads that are still on their way.

    If the reads that arrive two steps late have lately been a fifth of those that came on time,
    then each of the last two steps still lacks that fifth. The same holds for every other lateness.
    """

    def __init__(self, running: JointSums) -> None:
        self.ages = max(_LATEST_MS // running.step_ms, 1) + 1
        sums = running.by_region("lateness", 2 * self.ages).reshape(2, self.ages, -1)
        self._sums = Fading(sums, running.step_ms, _MEMORY_MS)

    def step(self, on_time: Floats, late: Floats) -> Floats:
        """All are by [age of the reads' own step, region]. `late` have only now arrived."""
        arrived, due = self._sums.add(late, on_time)
        if not np.count_nonzero(arrived):
            return np.zeros(on_time.shape)
        shares = arrived / (due + _FEW_READS)
        to_come: Floats = np.minimum(shares[::-1].cumsum(axis=0)[::-1] - shares, _MOST_AWAITED)
        return on_time * to_come


def steps_behind(step_ms: int) -> int:
    return -(-_BEHIND_MS // step_ms)


class Behind(NamedTuple):
    """All legs of the step behind, in the `regions` where many reads are late."""

    legs: Legs
    regions: Mask


class LateDelay:
    """Bring the legs of late cameras into the journey delay.

    A plate must be followed in order of time, so the journeys of the present lack the late cameras.
    While those matter, the plates are followed a second time, some minutes behind and with all
    reads. The two delays of that earlier step show what the late cameras would have changed.
    """

    def __init__(self, journeys: JointJourneys, running: JointSums) -> None:
        self._journeys, self._running = journeys, running
        self.behind = steps_behind(running.step_ms)
        # For each recent step: the delay of the timely legs, and the factor that it was given.
        rows = self.behind + 1
        self._recent = running.by_region("timely", 2 * rows).reshape(rows, 2, -1)
        (self._followed_ms,) = running.by_region("followed", 1)
        self._factors = running.fading_by_region("late factor", 2, _MEMORY_MS)

    @cached_property
    def _delay(self) -> JourneyDelay:
        """Its sums are stored only once there have been late cameras."""
        return JourneyDelay(self._journeys, self._running, "late ")

    def step(
        self, timed: Floats, behind: Behind | None, unusable: Mask
    ) -> tuple[Floats, Floats | None]:
        """Return the factors for this step's delay, and for the one given to the step behind."""
        self._recent[1:] = self._recent[:-1]
        amendment = None
        if behind:
            self._followed_ms[:] = (self._followed_ms + self._running.step_ms) * behind.regions
            only = self._running.cameras.each(behind.regions)
            whole = self._delay.step(behind.legs, unusable, only=only).timed
            then, given = self._recent[-1]
            known = (self._followed_ms > _SETTLING_MS) & (then > 0) & (whole > 0)
            whole, then, given = (np.where(known, own, 1) for own in (whole, then, given))
            total, weight = self._factors.add(np.log(whole / then), known)
            amendment = whole / then / given
        else:
            self._followed_ms[:] = 0.0
            total, weight = self._factors.add()
        factor = np.exp(total / (weight + _PRIOR_WEIGHT))
        self._recent[0, 0], self._recent[0, 1] = np.fmax(timed, 0.0), factor
        return factor, amendment
