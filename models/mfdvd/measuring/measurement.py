"""What is measured of one window, before it is held against a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from mfdvd.measuring.corrections import Corrected
from mfdvd.measuring.delays import FeedState
from mfdvd.saturation import Part
from mfdvd.sensors.drag import Drag
from mfdvd.sensors.evidence import Legs
from mfdvd.sensors.scatter import Silence
from mfdvd.sensors.witnesses import Trust
from mfdvd.timebase import MINUTE_MS, Ints

NO_FEED_STATE, SCATTERED, FULL_TRUST = FeedState(), Silence(), Trust()


class Present(NamedTuple):
    """The last few minutes, which all of a region's windows share."""

    # Corrected reads a minute. None if all reads stopped, or too many cameras are silent.
    flow: float | None = None
    # The journey delay of the step itself, and of the last ten minutes.
    journey_delay: float | None = None
    recent_journey_delay: float | None = None
    legs: Legs | None = None
    drag: Drag | None = None
    # For each camera, the place in `FAULTS` of what it is named for, or -1.
    faults: Ints | None = None
    # The places of the cameras that are silent.
    silent: Ints | None = None

    def without_cameras(self) -> "Present":
        """Return what is small enough to keep for every step of a history."""
        return self._replace(legs=None, drag=None, faults=None, silent=None)


NOT_KNOWN = Present()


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
    # The share of the window in which all reads had stopped.
    lost_share: float = 0.0
    feed: FeedState = NO_FEED_STATE
    coverage: float | None = None
    # Where the model has segments or journeys.
    parts: Sequence[Part] = ()
    # Where the model knows its cameras well enough to correct them.
    corrected: Corrected | None = None
    silence: Silence = SCATTERED
    relearning: bool = False
    trust: Trust = FULL_TRUST
    # The shares of recent reads that seem to be sent twice, and that come from unmatched cameras.
    repeated: float = 0.0
    unmatched: float = 0.0
    # Distinct reads by the region's cameras that are not in the model's camera set.
    outside_reads: int = 0
    present: Present = NOT_KNOWN
    # Vehicles an hour through each gate in the last ten minutes, or NaN if its camera is silent.
    inflows: Mapping[str, float] = field(default_factory=dict)

    @property
    def start_ms(self) -> int:
        return self.end_ms - self.window_minutes * MINUTE_MS

    @property
    def flow(self) -> float:
        """The vehicles that passed cameras, corrected as far as the model allows."""
        sums = self.corrected
        reads = sums.passed + sums.awaited if sums else self.distinct_reads
        return reads / (self.coverage or 1)

    @property
    def has_feed(self) -> bool:
        """Whether enough of the model's segments report."""
        return bool(self.parts and self.parts[-1].feed)

    @property
    def usable_parts(self) -> list[Part]:
        """Values that are off their scale are no slowdown."""
        is_off = self.corrected and self.feed.off_scale
        return [part._replace(feed=None) if is_off else part for part in self.parts]
