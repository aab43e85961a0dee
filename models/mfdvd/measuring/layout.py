"""What to measure: regions, window lengths and the step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from mfdvd.model import Agreement, CameraSet, Journeys, Model
from mfdvd.saturation import jam_slowdown
from mfdvd.sensors.feed import FeedModel
from mfdvd.sensors.lateness import steps_behind
from mfdvd.sensors.trails import LONGEST_LEG_SECONDS, REPEAT_SECONDS
from mfdvd.timebase import MINUTE_MS, SECOND_MS, step_end

_PART_MS, _MOST_PARTS = 10 * MINUTE_MS, 6
# The present flow is the mean over both spans. Over a shorter one it beats with the traffic lights.
_FLOW_MINUTES, _RECENT_MINUTES = (3, 6), 10

# From and until, in milliseconds from a step's end. So neither is above 0.
Span = tuple[int, int]


@dataclass(frozen=True)
class Region:
    """A set of cameras and of road segments. None stands for all. The rest comes from a model."""

    name: str
    cameras: frozenset[str] | None = None
    segments: frozenset[str] | None = None
    # The cameras through which traffic enters it.
    gates: tuple[str, ...] = ()
    camera_set: CameraSet | None = None
    feed: FeedModel | None = None
    journeys: Journeys | None = None
    # None during a fit, which has yet to learn it.
    agreement: Agreement | None = None
    jam_slowdown: float = jam_slowdown([])
    # Where the model knows how many reads usually lie outside its camera set: the region before.
    whole: "Region | None" = None

    def counting(self, cameras: CameraSet) -> "Region":
        return replace(self, cameras=frozenset(cameras.names), camera_set=cameras)

    def under(self, model: Model | None) -> "Region":
        if model is None:
            return self
        jam = jam_slowdown([curve.load for curve in model.windows.values() if curve.load])
        region = replace(self, feed=FeedModel.of(model), journeys=model.journeys, jam_slowdown=jam)
        whole = None if model.outside_share is None else self
        region = replace(region, agreement=model.agreement or Agreement(), whole=whole)
        return region.counting(model.cameras) if model.cameras else region


@dataclass(frozen=True)
class Layout:
    """Each window is a whole number of steps, and a day at most."""

    regions: Sequence[Region]
    window_minutes: Sequence[int]
    step_ms: int

    @property
    def longest_ms(self) -> int:
        return max(self.window_minutes) * MINUTE_MS

    @property
    def reads_ms(self) -> int:
        """How far before a step's end reads are needed."""
        if any(region.journeys for region in self.regions):
            leg_ms = step_end(LONGEST_LEG_SECONDS * SECOND_MS - 1, self.step_ms)
            return max(self.longest_ms, leg_ms + steps_behind(self.step_ms) * self.step_ms)
        followed = any(region.camera_set and region.camera_set.peak for region in self.regions)
        return max(self.longest_ms, step_end(REPEAT_SECONDS * SECOND_MS, self.step_ms) * followed)

    def under(self, models: Mapping[str, Model]) -> "Layout":
        """Measure as these models, by region, were fitted."""
        return replace(self, regions=[r.under(models.get(r.name)) for r in self.regions])


class Spans:
    """`all` has each span that is measured at a step, once. The other lists are places in it."""

    def __init__(self, layout: Layout) -> None:
        self.all: list[Span] = []
        step_ms, lengths_ms = layout.step_ms, [n * MINUTE_MS for n in layout.window_minutes]
        self.step = self._place((-step_ms, 0))
        self.wholes = [self._place((-length_ms, 0)) for length_ms in lengths_ms]
        self.parts = [list(map(self._place, _cut(length_ms, step_ms))) for length_ms in lengths_ms]
        *self.flows, self.recent = (
            self._place((-min(step_end(minutes * MINUTE_MS - 1, step_ms), layout.longest_ms), 0))
            for minutes in (*_FLOW_MINUTES, _RECENT_MINUTES)
        )

    def _place(self, span: Span) -> int:
        if span not in self.all:
            self.all.append(span)
        return self.all.index(span)


def _cut(length_ms: int, step_ms: int) -> list[Span]:
    steps = length_ms // step_ms
    count = max(min(_MOST_PARTS, length_ms // _PART_MS, steps), 1)
    return list(pairwise(steps * n // count * step_ms - length_ms for n in range(count + 1)))
