"""Which cameras are silent when they should not be, and how much of a window they cost.

Silence is measured in the reads that a camera would have made at its usual share of the traffic
that the others see. So a quiet night is no outage, and neither is a city at a crawl.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mfdvd.blackouts import Hints, Pulse
from mfdvd.model import CameraSet
from mfdvd.timebase import Ints

# Below this, no number is given.
LOWEST_COVERAGE = 0.5
# With more of the reads lost than this, the rest say too little to scale up.
_MOST_DARK_SHARE = 0.9


@dataclass
class Silences:
    """What is remembered of a region's cameras, as plain JSON values."""

    # For each camera that is silent now: the last step that heard it, and the reads missed since.
    cameras: dict[str, tuple[int, float]] = field(default_factory=dict)
    # The share of usual reads that was lost in each recent step, where it is not 0.
    dark: list[tuple[int, float]] = field(default_factory=list)
    pulse: Pulse = field(default_factory=Pulse)


class CameraWatch:
    def __init__(self, cameras: CameraSet, step_ms: int, longest_ms: int, past: Silences) -> None:
        assert cameras.shares is not None
        self._names = cameras.names
        self._shares = np.array(cameras.shares) / math.fsum(cameras.shares)
        self._patience = np.array(cameras.patience)
        self._step_ms, self._longest_ms = step_ms, longest_ms
        self._pulse = past.pulse
        self._dark_shares = dict(past.dark)
        silent = [past.cameras.get(name, (past.pulse.heard_ms, 0.0)) for name in cameras.names]
        self._heard_ms = np.array([heard_ms for heard_ms, _ in silent], np.int64)
        self._missed = np.array([missed for _, missed in silent], float)

    @property
    def silences(self) -> Silences:
        silent = np.flatnonzero(self._heard_ms != self._pulse.heard_ms).tolist()
        heard_ms, missed = self._heard_ms.tolist(), self._missed.tolist()
        return Silences(
            {self._names[at]: (heard_ms[at], missed[at]) for at in silent},
            list(self._dark_shares.items()),
            self._pulse,
        )

    @property
    def dark_cameras(self) -> dict[str, int]:
        """With the end of the last step that heard each, or 0."""
        dark = np.flatnonzero(self._missed > self._patience).tolist()
        return {self._names[at]: int(self._heard_ms[at]) for at in dark}

    def step(self, end_ms: int, reads: Ints, hints: Hints) -> None:
        """Take each camera's reads. In a jam a road may stand still, so silence proves nothing."""
        self._dark_shares = {
            step: share
            for step, share in self._dark_shares.items()
            if step > end_ms - self._longest_ms
        }
        traffic = self._hear(end_ms, reads, hints.jammed) if reads.any() else 0.0
        self._pulse.step(end_ms, self._step_ms, traffic, hints)
        if not traffic and self._pulse.stopped:
            self._darken(self._pulse.heard_ms, end_ms, 1.0)
        elif not traffic:
            dark = self._missed > self._patience
            self._darken(end_ms - self._step_ms, end_ms, float(self._shares[dark].sum()))

    def coverage(self, start_ms: int, end_ms: int, reads_by_step: Mapping[int, int]) -> float:
        """Return the share of the window's reads that working cameras account for."""
        if not (self._dark_shares and any(start_ms < at <= end_ms for at in self._dark_shares)):
            return 1.0
        steps = range(start_ms + self._step_ms, end_ms + 1, self._step_ms)
        reads = np.array([reads_by_step.get(step, 0) for step in steps])
        working = 1 - np.array([self._dark_shares.get(step, 0.0) for step in steps])
        usable = working >= 1 - _MOST_DARK_SHARE
        if not reads[usable].any():
            return max(float(working.mean()), 0.0)
        # A step that cannot be scaled up is taken to be like the rest of the window.
        usual_reads = (reads[usable] / working[usable]).mean() * len(steps)
        return min(float(reads.sum() / usual_reads), 1.0)

    def _hear(self, end_ms: int, reads: Ints, jammed: bool) -> float:
        """Return the reads that all the cameras would have made."""
        heard, total = reads > 0, float(reads.sum())
        self._missed[heard], self._heard_ms[heard] = 0.0, end_ms
        was_dark = self._missed > self._patience
        expected = self._pulse.reads_per_ms * self._pulse.elapsed_ms(end_ms, self._step_ms)
        traffic = total / max(float(self._shares[~was_dark].sum()), 1 - _MOST_DARK_SHARE)
        if not jammed:
            # When most cameras go at once, the rest still see the traffic of a moment ago.
            as_before = min(expected, total / float(self._shares[heard].sum()))
            self._missed[~heard] += self._shares[~heard] * max(traffic, as_before)

        self._darken(end_ms - self._step_ms, end_ms, float(self._shares[was_dark].sum()))
        newly_dark = (self._missed > self._patience) & ~was_dark
        for heard_ms in sorted(set(self._heard_ms[newly_dark].tolist())):
            share = float(self._shares[newly_dark & (self._heard_ms == heard_ms)].sum())
            self._darken(heard_ms, end_ms, share)
        return traffic

    def _darken(self, start_ms: int, end_ms: int, share: float) -> None:
        if share:
            for step in range(end_ms, max(start_ms, end_ms - self._longest_ms), -self._step_ms):
                self._dark_shares[step] = min(self._dark_shares.get(step, 0.0) + share, 1.0)


def adjusted_volume(volume: int, reads: int, coverage: float, thinning: float) -> float:
    """Return the volume that all cameras would have counted.

    A vehicle's reads after its first become fewer as `coverage ** thinning`.
    """
    if coverage == 1 or not volume:
        return volume
    reads_per_vehicle = 1 + (reads / volume - 1) / math.pow(coverage, thinning)
    return max(reads / coverage / reads_per_vehicle, volume)
