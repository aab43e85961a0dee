"""Volume and delay for every region and window length.

The live closer, `replay` and `fit` all measure through this module. The closer gives it one
step at a time and the others many, with the same result.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np

from mfdvd.cameras.coverage import CameraMemory, Coverage
from mfdvd.cameras.slots import slots_until
from mfdvd.cameras.stops import StepActivity
from mfdvd.congestion.samples import HeldSamples
from mfdvd.estimates.saturation import Part
from mfdvd.labels import Labels, NameIndex
from mfdvd.measuring.delays import Delays, WindowDelay
from mfdvd.measuring.layout import Layout, Region
from mfdvd.measuring.steps import Step, StepReads
from mfdvd.measuring.volume import SlidingVolume
from mfdvd.timebase import MINUTE_MS


@dataclass(slots=True)
class Measurement:
    region: str
    window_minutes: int
    end_ms: int
    volume: int
    reads: int
    delay: float | None
    segments: int
    warming_up: bool
    # Without a camera's repeats of a plate within a step.
    distinct_reads: int = 0
    # The share of the window in which all reads had stopped, and the age of the newest sample.
    lost_share: float = 0.0
    delay_age_ms: int = 0
    coverage: float | None = None
    # Where the model has segments, and enough of them report.
    parts: Sequence[Part] = ()

    @property
    def start_ms(self) -> int:
        return self.end_ms - self.window_minutes * MINUTE_MS


class Windows:
    """The sliding windows of a layout. `memory` is an earlier instance's, by region."""

    def __init__(self, layout: Layout, memory: Mapping[str, CameraMemory] | None = None) -> None:
        self._regions = {
            region.name: _RegionWindows(region, layout, (memory or {}).get(region.name))
            for region in layout.regions
        }

    @property
    def coverages(self) -> dict[str, Coverage]:
        return {name: region.coverage for name, region in self._regions.items() if region.coverage}

    @property
    def memory(self) -> dict[str, CameraMemory]:
        return {
            name: region.coverage.memory if region.coverage else CameraMemory(stops=region.stops)
            for name, region in self._regions.items()
        }

    def restore(self, closed_ms: int, reads: StepReads) -> None:
        """Count reads again whose step an earlier instance closed."""
        for region in self._regions.values():
            region.restore(closed_ms, reads)

    def prepare(self) -> None:
        """Do ahead of time what would hold the next step up."""
        for region in self._regions.values():
            region.prepare()

    def close(
        self, steps: Sequence[Step], samples: Mapping[str, HeldSamples]
    ) -> list[list[Measurement]]:
        """Measure the windows of each of these consecutive steps. `samples` is by region."""
        regional = [region.close(steps, samples[name]) for name, region in self._regions.items()]
        return [list(chain(*step)) for step in zip(*regional, strict=True)]


class _RegionWindows:
    def __init__(self, region: Region, layout: Layout, memory: CameraMemory | None) -> None:
        self._region, self._layout, self._step_ms = region, layout, layout.step_ms
        self._delays = Delays(region, layout)
        self._volume = SlidingVolume(
            [n * MINUTE_MS // self._step_ms for n in layout.window_minutes]
        )
        self._reads, self._distinct_reads = _StepTotals(self._step_ms), _StepTotals(self._step_ms)
        past = memory or CameraMemory()
        self.stops, self.coverage = past.stops, None
        if region.camera_set and region.camera_set.shares:
            self.coverage = Coverage(region.camera_set, layout.step_ms, layout.longest_ms, past)
        cameras = region.camera_set.names if region.camera_set else region.cameras
        self._cameras = None if cameras is None else NameIndex(list(cameras))

    def restore(self, closed_ms: int, reads: StepReads) -> None:
        step = Step(closed_ms, [self._own(reads)], None)
        self._count_plates([step])
        self._count_reads(step)

    def prepare(self) -> None:
        self._volume.make_room(2 * max(self._distinct_reads.values(), default=0))

    def close(self, steps: Sequence[Step], samples: HeldSamples) -> list[list[Measurement]]:
        if self._cameras:
            steps = [step._replace(arrivals=list(map(self._own, step.arrivals))) for step in steps]
        self._count_plates(steps)
        volumes = self._volume.following(len(steps)).T.tolist()
        congestion = self._delays.at(samples, np.array([step.end_ms for step in steps]))

        measured = []
        for step, by_length, (jammed, age_ms, delays) in zip(
            steps, volumes, congestion, strict=True
        ):
            self._count_reads(step)
            self._check_cameras(step, jammed)
            windows = zip(self._layout.window_minutes, by_length, delays, strict=True)
            measured.append([self._measure(step, *window, age_ms) for window in windows])
        for totals in (self._reads, self._distinct_reads):
            totals.forget(steps[-1].end_ms - self._layout.longest_ms)
        return measured

    def _own(self, reads: StepReads) -> StepReads:
        """Leave out other cameras' reads, and code the rest by the region's own list."""
        if not self._cameras:
            return reads
        places = self._cameras.places(reads.cameras.names)
        by_camera = np.zeros((2, len(self._cameras.names) + 1), np.int64)
        by_camera[0][places], by_camera[1][places] = reads.reads_by_camera, reads.slots_by_camera
        inside = (codes := places[reads.cameras.codes]) >= 0
        cameras = Labels(self._cameras.names, codes[inside])
        return StepReads(*reads[:2], reads.plates[inside], cameras, *by_camera[:, :-1])

    def _count_plates(self, steps: Sequence[Step]) -> None:
        self._volume.move_to(steps[0].end_ms // self._step_ms)
        self._volume.add(
            [step.end_ms // self._step_ms for step in steps for _ in step.arrivals],
            [reads.end_ms // self._step_ms for step in steps for reads in step.arrivals],
            [reads.plates for step in steps for reads in step.arrivals],
        )

    def _count_reads(self, step: Step) -> None:
        for reads in step.arrivals:
            self._reads.add(reads.end_ms, int(reads.reads_by_camera.sum()))
            self._distinct_reads.add(reads.end_ms, len(reads.plates))

    def _check_cameras(self, step: Step, jammed: bool) -> None:
        end_ms = step.end_ms
        own = next((reads for reads in step.arrivals if reads.end_ms == end_ms), None)
        slots = int(np.bitwise_or.reduce(own.slots_by_camera)) if own else 0
        if step.silent_from_ms is not None:
            # Reads dated later are a fast camera's, and no sign that any still come.
            slots &= slots_until(step.silent_from_ms, end_ms, self._step_ms)
        activity = StepActivity(slots, jammed, overdue=step.silent_from_ms is not None)
        if self.coverage:
            by_camera = (reads.cameras.counts() for reads in step.arrivals)
            self.coverage.step(end_ms, sum(by_camera, np.zeros(1, np.int64)), activity)
        else:
            self.stops.step(end_ms, self._step_ms, self._distinct_reads.get(end_ms, 0), activity)
        self.stops.forget(end_ms - self._layout.longest_ms)

    def _measure(
        self, step: Step, minutes: int, volume: int, delay: WindowDelay, age_ms: int
    ) -> Measurement:
        end_ms, length_ms = step.end_ms, minutes * MINUTE_MS
        start_ms = end_ms - length_ms
        return Measurement(
            self._region.name,
            minutes,
            end_ms,
            volume,
            self._reads.between(start_ms, end_ms),
            delay.delay,
            delay.segments,
            warming_up=step.data_start_ms is None or start_ms < step.data_start_ms,
            distinct_reads=self._distinct_reads.between(start_ms, end_ms),
            lost_share=self.stops.lost_share(start_ms, end_ms),
            delay_age_ms=age_ms,
            coverage=self._coverage(start_ms, end_ms) if self.coverage else None,
            parts=[
                Part(
                    (until_ms - since_ms) / length_ms,
                    self._distinct_reads.between(start_ms + since_ms, start_ms + until_ms),
                    self._coverage(start_ms + since_ms, start_ms + until_ms),
                    slowdown,
                )
                for (since_ms, until_ms), slowdown in delay.parts
            ],
        )

    def _coverage(self, start_ms: int, end_ms: int) -> float:
        return self.coverage.over(start_ms, end_ms, self._distinct_reads) if self.coverage else 1.0


class _StepTotals(dict[int, int]):
    """A count for each recent step, by its end."""

    def __init__(self, step_ms: int) -> None:
        self._step_ms = step_ms

    def add(self, end_ms: int, count: int) -> None:
        self[end_ms] = self.get(end_ms, 0) + count

    def between(self, start_ms: int, end_ms: int) -> int:
        return sum(map(self.get, range(end_ms, start_ms, -self._step_ms), repeat(0)))

    def forget(self, until_ms: int) -> None:
        for end_ms in [end_ms for end_ms in self if end_ms <= until_ms]:
            del self[end_ms]


def by_region(samples: HeldSamples, layout: Layout) -> dict[str, HeldSamples]:
    return {region.name: samples.on(region.segments) for region in layout.regions}
