"""Volume and delay for every region and window length, one step at a time.

The live closer, `replay` and `fit` all measure through this module.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from mfdvd.delay import HeldSamples
from mfdvd.labels import Labels
from mfdvd.timebase import DAY_MS, MINUTE_MS, Ints
from mfdvd.volume import SlidingVolume

LONGEST_SILENCE_MS = DAY_MS


@dataclass(frozen=True)
class Region:
    """A set of cameras and of road segments. None stands for all."""

    name: str
    cameras: frozenset[str] | None = None
    segments: frozenset[str] | None = None


@dataclass(frozen=True)
class Layout:
    """What to measure. Each window is a whole number of steps, and a day at most."""

    regions: Sequence[Region]
    window_minutes: Sequence[int]
    step_ms: int

    @property
    def longest_ms(self) -> int:
        return max(self.window_minutes) * MINUTE_MS


@dataclass(frozen=True)
class StepReads:
    """Reads of the step that ends at `end_ms`. Camera row `i` saw `plates[i]`."""

    end_ms: int
    first_ms: int
    plates: Ints
    cameras: Labels
    reads_by_camera: Ints  # In the order of `cameras.names`.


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
    """The sliding windows of a layout."""

    def __init__(self, layout: Layout, timeline: Timeline) -> None:
        self.layout = layout
        self.timeline = timeline
        self._volumes = {region.name: SlidingVolume() for region in layout.regions}

    def count(self, arrivals: Iterable[StepReads]) -> None:
        """Count reads without closing a step, to restore the windows after a restart."""
        for step in arrivals:
            for region in self.layout.regions:
                plates, reads = step.plates, step.reads_by_camera
                if region.cameras is not None:
                    inside = step.cameras.names_among(region.cameras)
                    plates, reads = plates[inside[step.cameras.codes]], reads[inside]
                self._volumes[region.name].add(step.end_ms, plates, int(reads.sum()))

    def close(
        self, end_ms: int, arrivals: Sequence[StepReads], samples: Mapping[str, HeldSamples]
    ) -> list[Measurement]:
        """Measure the windows that end at `end_ms`.

        `arrivals` are this step's reads, and any late ones of earlier steps.
        `samples` holds each region's congestion.
        """
        self.timeline.advance(end_ms, self.layout.step_ms, arrivals)
        self.count(arrivals)
        data_start_ms = self.timeline.data_start_ms
        measurements = []
        for name, volumes in self._volumes.items():
            volumes.forget(end_ms - self.layout.longest_ms)
            for minutes in self.layout.window_minutes:
                start_ms = end_ms - minutes * MINUTE_MS
                measurements.append(
                    Measurement(
                        name,
                        minutes,
                        end_ms,
                        *volumes.since(start_ms),
                        *samples[name].delay(start_ms, end_ms),
                        warming_up=data_start_ms is None or start_ms < data_start_ms,
                    )
                )
        return measurements


def by_region(samples: HeldSamples, layout: Layout) -> dict[str, HeldSamples]:
    return {region.name: samples.on(region.segments) for region in layout.regions}
