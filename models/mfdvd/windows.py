"""Volume and delay for every region and window length, one step at a time.

The live closer, `replay` and `fit` all measure through this module.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mfdvd.blackouts import Hints
from mfdvd.delay import HeldSamples
from mfdvd.labels import Labels
from mfdvd.layout import Layout, Region
from mfdvd.outages import CameraWatch, Silences
from mfdvd.saturation import Part
from mfdvd.segments import Slowdown
from mfdvd.timebase import DAY_MS, MINUTE_MS, Ints
from mfdvd.volume import SlidingVolume

LONGEST_SILENCE_MS = DAY_MS
_PART_MS, _MOST_PARTS = 10 * MINUTE_MS, 6


@dataclass(frozen=True)
class StepReads:
    """Reads of the step that ends at `end_ms`. Camera row `i` saw `plates[i]`.

    The rows are passages: a camera's repeats of a plate within the step are one.
    """

    end_ms: int
    first_ms: int
    plates: Ints
    cameras: Labels
    # In the order of `cameras.names`.
    reads_by_camera: Ints
    slots_by_camera: Ints


@dataclass(frozen=True)
class Measurement:
    region: str
    window_minutes: int
    end_ms: int
    volume: int
    reads: int
    delay: float | None
    segments: int
    warming_up: bool
    passages: int = 0
    # The share of the window in which all reads had stopped, and the age of the newest sample.
    lost_share: float = 0.0
    delay_age_ms: int = 0
    coverage: float | None = None
    # Where the model has segments, and enough of them report.
    parts: Sequence[Part] = ()

    @property
    def start_ms(self) -> int:
        return self.end_ms - self.window_minutes * MINUTE_MS


@dataclass
class Timeline:
    """How far the output has come."""

    closed_ms: int | None = None
    data_start_ms: int | None = None
    last_data_ms: int | None = None

    def next_end(self, step_ms: int, next_data_ms: int | None) -> int | None:
        """Return the step to close next, given the end of the next step that has reads."""
        if self.closed_ms is None or self.last_data_ms is None:
            return next_data_ms
        if self.closed_ms - self.last_data_ms > LONGEST_SILENCE_MS:
            return next_data_ms
        return self.closed_ms + step_ms

    def advance(self, end_ms: int, step_ms: int, arrivals: Sequence[StepReads]) -> None:
        if self.closed_ms != end_ms - step_ms:
            self.data_start_ms = None
        if self.data_start_ms is None:
            # A straggler from an earlier step does not show that the data had begun.
            on_time = (reads.first_ms for reads in arrivals if reads.end_ms == end_ms)
            self.data_start_ms = min(on_time, default=None)
        if arrivals:
            self.last_data_ms = end_ms
        self.closed_ms = end_ms


class Windows:
    """The sliding windows of a layout. `silences` is what an earlier instance had by region."""

    def __init__(
        self, layout: Layout, timeline: Timeline, silences: Mapping[str, Silences] | None = None
    ) -> None:
        self.layout = layout
        self.timeline = timeline
        self._regions = {
            region.name: _RegionWindows(region, layout, (silences or {}).get(region.name))
            for region in layout.regions
        }

    @property
    def watches(self) -> dict[str, CameraWatch]:
        return {name: region.watch for name, region in self._regions.items() if region.watch}

    @property
    def silences(self) -> dict[str, Silences]:
        return {
            name: region.watch.silences if region.watch else Silences(pulse=region.pulse)
            for name, region in self._regions.items()
        }

    def count(self, arrivals: Sequence[StepReads]) -> None:
        """Count reads without closing a step, to restore the windows after a restart."""
        for region in self._regions.values():
            region.count(arrivals)

    def close(
        self,
        end_ms: int,
        arrivals: Sequence[StepReads],
        samples: Mapping[str, HeldSamples],
        *,
        overdue: bool = False,
    ) -> list[Measurement]:
        """Measure the windows that end at `end_ms`.

        `arrivals` are this step's reads, and any late ones of earlier steps.
        `samples` holds each region's congestion.
        """
        self.timeline.advance(end_ms, self.layout.step_ms, arrivals)
        self.count(arrivals)
        return [
            measurement
            for name, region in self._regions.items()
            for measurement in region.close(
                end_ms, arrivals, samples[name], self.timeline.data_start_ms, overdue
            )
        ]


class _RegionWindows:
    def __init__(self, region: Region, layout: Layout, silences: Silences | None) -> None:
        self._region, self._layout = region, layout
        self._volumes = SlidingVolume()
        self._slowdown = Slowdown(region.segment_set) if region.segment_set else None
        past = silences or Silences()
        self.pulse, self.watch = past.pulse, None
        if region.camera_set and region.camera_set.shares:
            self.watch = CameraWatch(region.camera_set, layout.step_ms, layout.longest_ms, past)

    def count(self, arrivals: Sequence[StepReads]) -> None:
        for step in arrivals:
            plates, reads = step.plates, step.reads_by_camera
            if self._region.cameras is not None:
                inside = step.cameras.names_among(self._region.cameras)
                plates, reads = plates[inside[step.cameras.codes]], reads[inside]
            self._volumes.add(step.end_ms, plates, int(reads.sum()))

    def close(
        self,
        end_ms: int,
        arrivals: Sequence[StepReads],
        samples: HeldSamples,
        data_start_ms: int | None,
        overdue: bool,
    ) -> Iterator[Measurement]:
        volumes, watch = self._volumes, self.watch
        volumes.forget(end_ms - self._layout.longest_ms)
        self._listen(end_ms, arrivals, samples, overdue)
        for minutes in self._layout.window_minutes:
            start_ms = end_ms - minutes * MINUTE_MS
            yield Measurement(
                self._region.name,
                minutes,
                end_ms,
                *volumes.since(start_ms),
                *samples.delay(start_ms, end_ms),
                warming_up=data_start_ms is None or start_ms < data_start_ms,
                passages=self._passages(start_ms, end_ms),
                lost_share=self.pulse.lost_share(start_ms, end_ms),
                delay_age_ms=samples.age_ms(end_ms),
                coverage=self._coverage(start_ms, end_ms) if watch else None,
                parts=self._parts(samples, start_ms, end_ms),
            )

    def _listen(
        self, end_ms: int, arrivals: Sequence[StepReads], samples: HeldSamples, overdue: bool
    ) -> None:
        step_ms, start_ms = self._layout.step_ms, end_ms - self._layout.step_ms
        if self._slowdown:
            now = self._slowdown.over(samples, start_ms, end_ms, end_ms)
        else:
            now, _ = samples.delay(start_ms, end_ms)
        jammed = (now or 0) >= self._region.jam_slowdown
        slots = next((self._slots(step) for step in arrivals if step.end_ms == end_ms), 0)
        hints = Hints(slots, jammed, overdue)
        if self.watch:
            heard = [
                self.watch.roster.arrange(s.cameras.names, s.cameras.counts()) for s in arrivals
            ]
            self.watch.step(end_ms, np.sum(heard, axis=0), hints)
        else:
            self.pulse.step(end_ms, step_ms, self._passages(start_ms, end_ms), hints)
        self.pulse.forget(end_ms - self._layout.longest_ms)

    def _slots(self, step: StepReads) -> int:
        slots, cameras = step.slots_by_camera, self._region.cameras
        inside = slots if cameras is None else slots[step.cameras.names_among(cameras)]
        return int(np.bitwise_or.reduce(inside))

    def _passages(self, start_ms: int, end_ms: int) -> int:
        by_step = self._volumes.passages_by_step
        return sum(by_step.get(end, 0) for end in range(end_ms, start_ms, -self._layout.step_ms))

    def _coverage(self, start_ms: int, end_ms: int) -> float:
        passages_by_step = self._volumes.passages_by_step
        return self.watch.coverage(start_ms, end_ms, passages_by_step) if self.watch else 1.0

    def _parts(self, samples: HeldSamples, start_ms: int, end_ms: int) -> list[Part]:
        if not (
            self._slowdown and (whole := self._slowdown.over(samples, start_ms, end_ms, end_ms))
        ):
            return []
        step_ms, length_ms = self._layout.step_ms, end_ms - start_ms
        steps = length_ms // step_ms
        count = max(min(_MOST_PARTS, length_ms // _PART_MS, steps), 1)
        parts = []
        for span in pairwise(start_ms + steps * n // count * step_ms for n in range(count + 1)):
            own = self._slowdown.over(samples, *span, end_ms) if count > 1 else whole
            # An earlier part can borrow the window's slowdown, but the present cannot be guessed.
            if own is None and span[1] == end_ms:
                return []
            share = (span[1] - span[0]) / length_ms
            parts.append(Part(share, self._passages(*span), self._coverage(*span), own or whole))
        return parts


def by_region(samples: HeldSamples, layout: Layout) -> dict[str, HeldSamples]:
    return {region.name: samples.on(region.segments) for region in layout.regions}
