"""Volume and delay for every region and window length.

The live closer, `replay` and `fit` all measure through this module. The closer gives it one
step at a time and the others many, with the same result.
"""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple, TypeVar

from mfdvd.measuring.layout import Layout
from mfdvd.measuring.measurement import Measurement
from mfdvd.measuring.region_group import grouped
from mfdvd.measuring.steps import Step
from mfdvd.paper.delay import HeldSamples
from mfdvd.sensors.coverage import CameraMemory
from mfdvd.sensors.faults import CameraFault

_Value = TypeVar("_Value")


class Covered(NamedTuple):
    # With the end of the last step with a read of each, or 0.
    silent_cameras: dict[str, int]


class Windows:
    """The sliding windows of a layout. `memory` is an earlier instance's, by region."""

    def __init__(self, layout: Layout, memory: Mapping[str, CameraMemory] | None = None) -> None:
        self._groups = grouped(layout, memory or {})
        self._names = [region.name for region in layout.regions]
        names = chain.from_iterable(group.names for group in self._groups)
        places = {name: place for place, name in enumerate(names)}
        self._places = [places[name] for name in self._names]

    @property
    def coverages(self) -> dict[str, Covered]:
        """By region, for those whose models can tell."""
        silent = self._in_order([group.silent_cameras() for group in self._groups])
        return {name: Covered(cameras) for name, cameras in silent.items()}

    @property
    def faults(self) -> dict[str, dict[str, CameraFault]]:
        """By region and camera, for the regions whose models can tell."""
        return self._in_order([group.faults() for group in self._groups])

    @property
    def memory(self) -> dict[str, CameraMemory]:
        return self._in_order([group.memory() for group in self._groups])

    def restore(self, closed_ms: int, step: Step) -> None:
        """Take again, in order, the steps that an earlier instance closed up to `closed_ms`."""
        for group in self._groups:
            group.restore(closed_ms, step)

    def make_room(self) -> None:
        """Grow the tables of plates now, so that the next step need not wait for that."""
        for group in self._groups:
            group.make_room()

    def prepare_delays(self, end_ms: int, samples: Mapping[str, HeldSamples]) -> None:
        """Work a step's delays out ahead. They are used if it closes with these very samples."""
        for group in self._groups:
            for name, region in zip(group.names, group.regions, strict=True):
                region.delays.prepare(samples[name], end_ms)

    def close(
        self, steps: Sequence[Step], samples: Mapping[str, HeldSamples]
    ) -> list[list[Measurement]]:
        """Measure the windows of each of these consecutive steps. `samples` is by region."""
        by_step = zip(*(group.close(steps, samples) for group in self._groups), strict=True)
        by_region = (list(chain(*groups)) for groups in by_step)
        return [[window for at in self._places for window in step[at]] for step in by_region]

    def _in_order(self, groups: Sequence[Mapping[str, _Value]]) -> dict[str, _Value]:
        values = {name: value for group in groups for name, value in group.items()}
        return {name: values[name] for name in self._names if name in values}
