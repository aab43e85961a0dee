"""Which cameras are silent, and how much of a window they cost.

Silence is measured in the reads that a camera would have made at its usual share of the traffic
that the others see. A camera with no read in the latest step is only quiet. It is silent once it
has missed more reads than the model allows it. So the night, or a city at a crawl, silences none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from mfdvd.model import CameraSet
from mfdvd.running_sums import Blocks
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
    """The share of one region's reads that was lost in each recent step."""

    def __init__(self, step_ms: int, longest_ms: int, past: CameraMemory) -> None:
        self._step_ms, self._longest_ms = step_ms, longest_ms
        self.stops, self.silent_shares = past.stops, dict(past.silent_shares)

    def over(self, end_ms: int, spans: Sequence[tuple[int, int]], reads: Ints) -> list[float]:
        """Return the share of each span's reads that working cameras account for.

        The spans count from `end_ms`. `reads` are those of each step of the longest window.
        """
        steps = range(end_ms - self._longest_ms + self._step_ms, end_ms + 1, self._step_ms)
        lost = list(map(self.silent_shares.get, steps, repeat(0.0)))
        working, shares = 1.0 - np.array(lost), []
        for since_ms, until_ms in spans:
            own = slice(since_ms // self._step_ms, until_ms // self._step_ms or None)
            shares.append(_covered(reads[own], working[own]) if any(lost[own]) else 1.0)
        return shares

    def add_silence(self, start_ms: int, end_ms: int, share: float) -> None:
        if share:
            for step in range(end_ms, max(start_ms, end_ms - self._longest_ms), -self._step_ms):
                total = self.silent_shares.get(step, 0.0) + share
                self.silent_shares[step] = min(max(total, 0.0), 1.0)

    def forget(self, end_ms: int) -> None:
        if self.silent_shares:
            since_ms = end_ms - self._longest_ms
            self.silent_shares = {
                at: own for at, own in self.silent_shares.items() if at > since_ms
            }


def _covered(reads: Ints, working: Floats) -> float:
    usable = working >= 1 - _MOST_SILENT_SHARE
    if not np.count_nonzero(counted := reads[usable]):
        return max(float(working.mean()), 0.0)
    # A step that cannot be scaled up is taken to be like the rest of the window.
    usual_reads = float(np.add.reduce(counted / working[usable])) / len(counted) * len(reads)
    return min(sum(reads.tolist()) / usual_reads, 1.0)


class QuietCameras:
    """The reads that each camera has missed. It keeps the regions' `coverages` up to date."""

    def __init__(
        self,
        regions: Sequence[CameraSet],
        pasts: Sequence[CameraMemory],
        step_ms: int,
        longest_ms: int,
    ) -> None:
        self._cameras = Blocks([len(own.names) for own in regions])
        self._names, self._step_ms = [name for own in regions for name in own.names], step_ms
        self._shares = np.hstack([np.array(o.shares) / math.fsum(o.shares or ()) for o in regions])
        # The shares that are lost if a camera is silent.
        self._lost = self._shares
        self._most_missed = np.hstack([np.array(own.patience) for own in regions])
        self.coverages = [Coverage(step_ms, longest_ms, past) for past in pasts]
        quiet = [
            past.quiet.get(name, (past.stops.last_step_ms, 0.0))
            for own, past in zip(regions, pasts, strict=True)
            for name in own.names
        ]
        self._last_step_ms = np.array([last_step_ms for last_step_ms, _ in quiet], np.int64)
        self._missed = np.array([missed for _, missed in quiet], float)
        self.silent: Mask = self._missed > self._most_missed

    def quiet(self) -> list[dict[str, tuple[int, float]]]:
        """Return each region's `CameraMemory.quiet`."""
        heard_ms = np.array([own.stops.last_step_ms for own in self.coverages])
        return self._by_name(self._last_step_ms != self._cameras.each(heard_ms))

    def silent_cameras(self) -> list[dict[str, int]]:
        """Return each region's, with the end of the last step with a read of each, or 0."""
        regions = self._by_name(self.silent)
        return [{name: last_ms for name, (last_ms, _) in own.items()} for own in regions]

    def weigh(self, unseen: Floats | float) -> None:
        """Take the share of each camera's vehicles that go unseen without it.

        It is not stored, so it comes first in every step.
        """
        self._lost = self._shares * unseen

    def take_back_silence(self, own_ms: int, end_ms: int, late: Mask) -> None:
        """These cameras were not silent from that step on. Their reads were on their way."""
        if np.count_nonzero(silent := late & self.silent):
            for coverage, share in zip(self.coverages, self._lost_with(silent), strict=True):
                coverage.add_silence(own_ms - self._step_ms, end_ms, -share)
            self._missed[silent], self.silent = 0.0, self.silent & ~silent

    def step(self, end_ms: int, reads: Floats, activities: Sequence[StepActivity]) -> None:
        """Take each camera's reads. In a jam a road may stand still, so silence proves nothing."""
        cameras, step_ms, active = self._cameras, self._step_ms, reads > 0.0
        self._last_step_ms[active], was_silent = end_ms, self.silent & ~active
        totals, working = cameras.tally(reads).tolist(), cameras.sum(self._shares, active).tolist()
        regions = self.coverages, activities, totals, working, self._lost_with(was_silent)
        missed = []
        for coverage, activity, total, share, lost in zip(*regions, strict=True):
            coverage.forget(end_ms)
            stops = coverage.stops
            # The reads that all the cameras would have made.
            traffic = total / max(1 - lost, 1 - _MOST_SILENT_SHARE)
            if total and not activity.jammed:
                # When most cameras go at once, the rest still see the traffic of a moment ago.
                expected = stops.reads_per_ms * stops.elapsed_ms(end_ms, step_ms)
                missed.append(max(traffic, min(expected, total / share)))
            else:
                missed.append(0.0)
            stops.step(end_ms, step_ms, traffic, activity)
            if not total and stops.stopped:
                coverage.add_silence(stops.last_step_ms, end_ms, 1.0)
            else:
                coverage.add_silence(end_ms - step_ms, end_ms, lost)
        self._missed += self._shares * cameras.each(np.array(missed))
        self._missed[active] = 0.0
        self.silent = self._missed > self._most_missed

        newly_silent = self.silent & ~was_silent
        for last_step_ms in sorted(set(self._last_step_ms[newly_silent].tolist())):
            shares = self._lost_with(newly_silent & (self._last_step_ms == last_step_ms))
            for coverage, share in zip(self.coverages, shares, strict=True):
                coverage.add_silence(last_step_ms, end_ms, share)

    def _lost_with(self, silent: Mask) -> list[float]:
        shares: list[float] = self._cameras.sum(self._lost, silent).tolist()
        return shares

    def _by_name(self, chosen: Mask) -> list[dict[str, tuple[int, float]]]:
        regions: list[dict[str, tuple[int, float]]] = [{} for _ in self.coverages]
        places = np.flatnonzero(chosen)
        columns = places, self._cameras.region[places], self._last_step_ms[places]
        for at, region, last_ms, missed in zip(
            *(column.tolist() for column in (*columns, self._missed[places])), strict=True
        ):
            regions[region][self._names[at]] = last_ms, missed
        return regions
