"""Where each region loses time, for the alerts and the page."""

from collections.abc import Iterable, Mapping, Sequence

from mfdvd.measuring.layout import Layout
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import Model
from mfdvd.output.message import Message
from mfdvd.output.roads import Roads, RoadWatch
from mfdvd.paper.delay import HeldSamples
from mfdvd.timebase import rfc3339


class RoadNotices:
    """Noting a step is cheap. Listing the roads is not, so a backlog does that seldom."""

    def __init__(self, layout: Layout, models: Mapping[str, Model]) -> None:
        self._minutes = layout.window_minutes[0]
        self._watches = {
            region.name: RoadWatch(region.name, models.get(region.name), layout.step_ms)
            for region in layout.regions
        }
        self._newest: tuple[int, Sequence[Message], Mapping[str, HeldSamples]] | None = None
        self.are_new = False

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
        self.are_new = True

    def at(self, window_end: str, region: str) -> Roads | None:
        """None unless that is the newest step."""
        if not self._newest or rfc3339(self._newest[0]) != window_end:
            return None
        return self._of([region])[0]

    def take(self) -> list[Roads]:
        """Return those of the newest step, which must be new."""
        self.are_new = False
        return self._of(self._watches)

    def _of(self, regions: Iterable[str]) -> list[Roads]:
        assert self._newest
        end_ms, messages, samples = self._newest
        flags: dict[str, set[str]] = {name: set() for name in self._watches}
        for message in messages:
            flags[message["region"]].update(message["flags"])
        return [self._watches[name].roads(end_ms, samples[name], flags[name]) for name in regions]
