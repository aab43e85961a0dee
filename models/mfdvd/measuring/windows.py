"""Volume and delay for every region and window length.

The live closer, `replay` and `fit` all measure through this module. The closer gives it one
step at a time and the others many, with the same result.
"""

from collections.abc import Mapping, Sequence
from itertools import chain

from mfdvd.measuring.layout import Layout
from mfdvd.measuring.measurement import Measurement
from mfdvd.measuring.region_windows import RegionWindows
from mfdvd.measuring.steps import Step
from mfdvd.paper.delay import HeldSamples
from mfdvd.sensors.coverage import CameraMemory, Coverage
from mfdvd.sensors.faults import CameraFault


class Windows:
    """The sliding windows of a layout. `memory` is an earlier instance's, by region."""

    def __init__(self, layout: Layout, memory: Mapping[str, CameraMemory] | None = None) -> None:
        self._regions = {
            region.name: RegionWindows(region, layout, (memory or {}).get(region.name))
            for region in layout.regions
        }

    @property
    def coverages(self) -> dict[str, Coverage]:
        return {name: region.coverage for name, region in self._regions.items() if region.coverage}

    @property
    def faults(self) -> dict[str, dict[str, CameraFault]]:
        """By region and camera, for the regions whose models can tell."""
        return {
            name: r.corrections.health.named.by_camera()
            for name, r in self._regions.items()
            if r.corrections
        }

    @property
    def memory(self) -> dict[str, CameraMemory]:
        return {name: region.memory for name, region in self._regions.items()}

    def restore(self, closed_ms: int, step: Step) -> None:
        """Take again, in order, the steps that an earlier instance closed up to `closed_ms`."""
        for region in self._regions.values():
            region.restore(closed_ms, step)

    def make_room(self) -> None:
        """Grow the tables of plates now, so that the next step need not wait for that."""
        for region in self._regions.values():
            region.make_room()

    def prepare_delays(self, end_ms: int, samples: Mapping[str, HeldSamples]) -> None:
        """Work a step's delays out ahead. They are used if it closes with these very samples."""
        for name, region in self._regions.items():
            region.delays.prepare(samples[name], end_ms)

    def close(
        self, steps: Sequence[Step], samples: Mapping[str, HeldSamples]
    ) -> list[list[Measurement]]:
        """Measure the windows of each of these consecutive steps. `samples` is by region."""
        regional = [region.close(steps, samples[name]) for name, region in self._regions.items()]
        return [list(chain(*step)) for step in zip(*regional, strict=True)]
