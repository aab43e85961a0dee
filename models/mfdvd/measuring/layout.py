"""What to measure: regions, window lengths and the step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mfdvd.estimates.saturation import jam_slowdown
from mfdvd.model import CameraSet, Model, SegmentSet
from mfdvd.timebase import MINUTE_MS


@dataclass(frozen=True)
class Region:
    """A set of cameras and of road segments. None stands for all. The rest comes from a model."""

    name: str
    cameras: frozenset[str] | None = None
    segments: frozenset[str] | None = None
    camera_set: CameraSet | None = None
    segment_set: SegmentSet | None = None
    jam_slowdown: float = jam_slowdown([])

    def counting(self, cameras: CameraSet) -> "Region":
        return replace(self, cameras=frozenset(cameras.names), camera_set=cameras)

    def under(self, model: Model | None) -> "Region":
        if model is None:
            return self
        jam = jam_slowdown([curve.load for curve in model.windows.values() if curve.load])
        region = replace(self, segment_set=model.segments, jam_slowdown=jam)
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

    def under(self, models: Mapping[str, Model]) -> "Layout":
        """Measure as these models, by region, were fitted."""
        return replace(self, regions=[r.under(models.get(r.name)) for r in self.regions])
