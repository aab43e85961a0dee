"""What to measure: regions, window lengths and the step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mfdvd.model import Agreement, CameraSet, Journeys, Model
from mfdvd.saturation import jam_slowdown
from mfdvd.sensors.feed import FeedModel
from mfdvd.sensors.late_legs import steps_behind
from mfdvd.sensors.trails import LONGEST_LEG_SECONDS, REPEAT_SECONDS
from mfdvd.timebase import MINUTE_MS, SECOND_MS, step_end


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
