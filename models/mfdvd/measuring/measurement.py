"""What is measured of one window, before it is held against a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mfdvd.cameras.scatter import Silence
from mfdvd.estimates.load import Part
from mfdvd.journeys.evidence import Legs
from mfdvd.measuring.corrections import Corrected
from mfdvd.measuring.delays import FeedState
from mfdvd.timebase import MINUTE_MS

NO_FEED_STATE, SCATTERED = FeedState(), Silence()
# Where journeys can stand in, a stale feed is left out of this many of the newest parts.
_STALE_PARTS = 3


class Present(NamedTuple):
    """The last few minutes, which all of a region's windows share."""

    # Corrected reads a minute. None if all reads stopped, or too many cameras are silent.
    flow: float | None = None
    # The journey delay of the step itself, and of the last ten minutes.
    journey_delay: float | None = None
    recent_journey_delay: float | None = None
    legs: Legs | None = None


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
    # Distinct reads by the region's cameras that are not in the model's camera set.
    outside_reads: int = 0
    present: Present = NOT_KNOWN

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
        if not self.corrected:
            return list(self.parts)
        ages = range(len(self.parts), 0, -1)
        pairs = zip(self.parts, ages, strict=True)
        return [self.feed.usable(part, is_recent=age <= _STALE_PARTS) for part, age in pairs]
