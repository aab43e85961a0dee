"""Which cameras are silent, and how much of a window they cost.

Silence is measured in the reads that a camera would have made at its usual share of the traffic
that the others see. A camera with no read in the latest step is only quiet. It is silent once it
has missed more reads than the model allows it. So the night, or a city at a crawl, silences none.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mfdvd.model import CameraSet
from mfdvd.sensors.stops import StepActivity, StopDetector
from mfdvd.timebase import Floats, Ints, Mask

# Below this, no number is given.
LOWEST_COVERAGE = 0.5
# With more of the reads lost than this, the rest say too little to scale up.
_MOST_SILENT_SHARE = 0.9


@dataclass
class CameraMemory:
    """What is remembered of a region's cameras."""

    # For each quiet camera: the last step with a read of it, and the reads missed since.
    quiet: dict[str, tuple[int, float]] = field(default_factory=dict)
    # The share of usual reads that was lost in each recent step, where it is not 0.
    silent_shares: list[tuple[int, float]] = field(default_factory=list)
    stops: StopDetector = field(default_factory=StopDetector)
    # The running sums of the corrections, and a digest of the model that they were made under.
    running: dict[str, Floats] = field(default_factory=dict)
    model: str = ""


class Coverage:
    def __init__(
        self, cameras: CameraSet, step_ms: int, longest_ms: int, past: CameraMemory
    ) -> None:
        assert cameras.shares is not None
        self._names = cameras.names
        self._shares = np.array(cameras.shares) / math.fsum(cameras.shares)
        # The shares that are lost if a camera is silent.
        self._lost = self._shares
        self._most_missed = np.array(cameras.patience)
        self._step_ms, self._longest_ms = step_ms, longest_ms
        self._stops = past.stops
        self._silent_shares = dict(past.silent_shares)
        quiet = [past.quiet.get(name, (past.stops.last_step_ms, 0.0)) for name in cameras.names]
        self._last_step_ms = np.array([last_step_ms for last_step_ms, _ in quiet], np.int64)
        self._missed = np.array([missed for _, missed in quiet], float)

    @property
    def memory(self) -> CameraMemory:
        quiet = np.flatnonzero(self._last_step_ms != self._stops.last_step_ms)
        rows = zip(self._last_step_ms[quiet].tolist(), self._missed[quiet].tolist(), strict=True)
        return CameraMemory(
            dict(zip(map(self._names.__getitem__, quiet.tolist()), rows, strict=True)),
            list(self._silent_shares.items()),
            self._stops,
        )

    @property
    def silent(self) -> Mask:
        silent: Mask = self._missed > self._most_missed
        return silent

    @property
    def silent_cameras(self) -> dict[str, int]:
        """With the end of the last step with a read of each, or 0."""
        silent = np.flatnonzero(self.silent).tolist()
        return {self._names[at]: int(self._last_step_ms[at]) for at in silent}

    def weigh(self, unseen: Floats) -> None:
        """Take the share of each camera's vehicles that go unseen without it.

        It is not stored, so it comes first in every step.
        """
        self._lost = self._shares * unseen

    def step(self, end_ms: int, reads: Ints, activity: StepActivity) -> None:
        """Take each camera's reads. In a jam a road may stand still, so silence proves nothing."""
        self._silent_shares = {
            step: share
            for step, share in self._silent_shares.items()
            if step > end_ms - self._longest_ms
        }
        traffic = self._take_reads(end_ms, reads, activity.jammed) if reads.any() else 0.0
        self._stops.step(end_ms, self._step_ms, traffic, activity)
        if not traffic and self._stops.stopped:
            self._add_silence(self._stops.last_step_ms, end_ms, 1.0)
        elif not traffic:
            lost = float(self._lost[self.silent].sum())
            self._add_silence(end_ms - self._step_ms, end_ms, lost)

    def take_back_silence(self, own_ms: int, end_ms: int, late: Mask) -> None:
        """These cameras were not silent from that step on. Their reads were on their way."""
        silent = late & self.silent
        self._add_silence(own_ms - self._step_ms, end_ms, -float(self._lost[silent].sum()))
        self._missed[silent] = 0.0

    def over(self, start_ms: int, end_ms: int, reads_by_step: Mapping[int, int]) -> float:
        """Return the share of the window's reads that working cameras account for."""
        if not (self._silent_shares and any(start_ms < at <= end_ms for at in self._silent_shares)):
            return 1.0
        steps = range(start_ms + self._step_ms, end_ms + 1, self._step_ms)
        reads = np.array([reads_by_step.get(step, 0) for step in steps])
        working = 1 - np.array([self._silent_shares.get(step, 0.0) for step in steps])
        usable = working >= 1 - _MOST_SILENT_SHARE
        if not reads[usable].any():
            return max(float(working.mean()), 0.0)
        # A step that cannot be scaled up is taken to be like the rest of the window.
        usual_reads = (reads[usable] / working[usable]).mean() * len(steps)
        return min(float(reads.sum() / usual_reads), 1.0)

    def _take_reads(self, end_ms: int, reads: Ints, jammed: bool) -> float:
        """Return the reads that all the cameras would have made."""
        active, total = reads > 0, float(reads.sum())
        self._missed[active], self._last_step_ms[active] = 0.0, end_ms
        was_silent = self.silent
        expected = self._stops.reads_per_ms * self._stops.elapsed_ms(end_ms, self._step_ms)
        traffic = total / max(1 - float(self._lost[was_silent].sum()), 1 - _MOST_SILENT_SHARE)
        if not jammed:
            # When most cameras go at once, the rest still see the traffic of a moment ago.
            as_before = min(expected, total / float(self._shares[active].sum()))
            self._missed[~active] += self._shares[~active] * max(traffic, as_before)

        self._add_silence(end_ms - self._step_ms, end_ms, float(self._lost[was_silent].sum()))
        newly_silent = self.silent & ~was_silent
        for last_step_ms in sorted(set(self._last_step_ms[newly_silent].tolist())):
            share = float(self._lost[newly_silent & (self._last_step_ms == last_step_ms)].sum())
            self._add_silence(last_step_ms, end_ms, share)
        return traffic

    def _add_silence(self, start_ms: int, end_ms: int, share: float) -> None:
        if share:
            for step in range(end_ms, max(start_ms, end_ms - self._longest_ms), -self._step_ms):
                total = self._silent_shares.get(step, 0.0) + share
                self._silent_shares[step] = min(max(total, 0.0), 1.0)
