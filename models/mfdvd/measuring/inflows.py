"""How many vehicles an hour come through each of a region's gates."""

import numpy as np

from mfdvd.labels import NameIndex
from mfdvd.measuring.layout import Region
from mfdvd.measuring.steps import Step
from mfdvd.running_sums import Fading, RunningSums
from mfdvd.timebase import HOUR_MS, Floats, Ints

# Drivers who go round a camera lower its rate too, so the better rates are the cameras' own.
_BETTER_RATES = 0.8


class Inflows:
    """Over the last `span_ms`. A gate need not be one of the cameras that the region counts."""

    def __init__(self, region: Region, span_ms: int, running: RunningSums | None) -> None:
        self._gates, self._span_ms = NameIndex(region.gates), span_ms
        self._reads: dict[int, Ints] = {}
        names = region.camera_set.names if region.camera_set else []
        self._places = NameIndex(names).places(region.gates)
        rates = [rate for *_, rate in region.journeys.gates] if region.journeys else []
        unread = region.camera_set and region.camera_set.unread
        legible = 1 - np.array([*(unread or [0.0] * len(names)), 0])[self._places]
        self._usual_rate = legible * np.quantile(rates or [1], _BETTER_RATES)
        if running:
            sums = running.values("inflow", 2 * len(region.gates)).reshape(2, -1)
            self._sums = Fading(sums, running.step_ms, span_ms // 2)

    def count(self, step: Step) -> Floats:
        """Return the reads that arrived at each gate. The step has those of all cameras."""
        arrived = np.zeros(len(self._places))
        for reads in step.arrivals:
            names, counts = reads.cameras.names, np.zeros(len(arrived), np.int64)
            ours = self._gates.found(names)
            counts[self._gates.places(names)[ours]] = reads.rows_by_camera[ours]
            self._reads[reads.end_ms] = self._reads.get(reads.end_ms, 0) + counts
            arrived += counts
        return arrived

    def step(self, step: Step, passed: Floats | None, silent: Ints | None) -> dict[str, float]:
        """It is NaN where the gate's camera is silent. `passed` is by camera, where corrected."""
        arrived, since_ms = self.count(step), step.end_ms - self._span_ms
        self._reads = {end_ms: own for end_ms, own in self._reads.items() if end_ms > since_ms}
        inflows = np.sum([0 * arrived, *self._reads.values()], axis=0) * HOUR_MS / self._span_ms
        if passed is not None:
            sums = self._sums.add(
                np.where(self._places >= 0, passed[self._places], arrived), arrived
            )
            inflows *= (sums[0] + 1) / (sums[1] + 1) / self._usual_rate
        if silent is not None:
            # Nothing is known of how quiet a camera may be that is not the model's.
            is_silent = (self._places[:, None] == silent).any(axis=1)
            inflows[np.where(self._places >= 0, is_silent, inflows == 0)] = np.nan
        return dict(zip(self._gates.names, inflows.tolist(), strict=True))
