"""Where each region loses time, for the page and the API of every worker."""

from collections.abc import Mapping, Sequence

from mfdvd.congestion.samples import HeldSamples
from mfdvd.measuring.layout import Layout
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import Model
from mfdvd.output.message import Message
from mfdvd.output.roads import Roads, RoadWatch


class RoadNotices:
    """Noting a step is cheap. Listing the roads is not, so a backlog does that seldom."""

    def __init__(self, layout: Layout, models: Mapping[str, Model]) -> None:
        self._minutes = layout.window_minutes[0]
        self._watches = {
            region.name: RoadWatch(region.name, models.get(region.name), layout.step_ms)
            for region in layout.regions
        }
        self._newest: tuple[int, Sequence[Message], Mapping[str, HeldSamples]] | None = None

    def note(
        self,
        measurements: Sequence[Measurement],
        messages: Sequence[Message],
        samples: Mapping[str, HeldSamples],
    ) -> None:
        for measured in measurements:
            if measured.window_minutes == self._minutes:
                self._watches[measured.region].note(measured)
        self._newest = measurements[0].end_ms, messages, samples

    @property
    def are_new(self) -> bool:
        return self._newest is not None

    def take(self) -> list[Roads]:
        """Return those of the newest step, which must be new."""
        assert self._newest
        (end_ms, messages, samples), self._newest = self._newest, None
        flags: dict[str, set[str]] = {name: set() for name in self._watches}
        for message in messages:
            flags[message["region"]].update(message["flags"])
        return [
            own.roads(end_ms, samples[name], flags[name]) for name, own in self._watches.items()
        ]
