"""Measure reads that are all at hand."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from mfdvd.blackouts import slots_by_camera
from mfdvd.delay import HeldSamples
from mfdvd.labels import Labels
from mfdvd.layout import Layout
from mfdvd.timebase import Ints, Mask, step_end
from mfdvd.windows import Measurement, StepReads, Timeline, Windows, by_region


@dataclass(frozen=True)
class Reads:
    plates: Labels
    cameras: Labels
    times_ms: Ints

    @classmethod
    def join(cls, parts: Sequence["Reads"]) -> "Reads":
        """Merge into one table in time order, with one code for each plate and camera."""
        joined = cls(
            Labels.join([part.plates for part in parts]),
            Labels.join([part.cameras for part in parts]),
            np.concatenate([part.times_ms for part in parts]),
        )
        return joined.take(np.argsort(joined.times_ms, kind="stable"))

    def take(self, rows: Ints | Mask | slice) -> "Reads":
        return Reads(self.plates.take(rows), self.cameras.take(rows), self.times_ms[rows])

    def by(self, cameras: Collection[str] | None) -> "Reads":
        """Keep these cameras' reads. None keeps all."""
        return self if cameras is None else self.take(self.cameras.rows_among(cameras))

    def passages(self, step_ms: int) -> "Reads":
        """Keep only a camera's first read of a plate in each step."""
        steps = self.times_ms // step_ms
        keys = (steps - steps[:1].sum()) * len(self.plates.names) + self.plates.codes
        keys = keys * len(self.cameras.names) + self.cameras.codes
        return self.take(~pd.Index(keys).duplicated())

    def __len__(self) -> int:
        return len(self.times_ms)


def measure(reads: Reads, samples: HeldSamples, layout: Layout) -> Iterator[list[Measurement]]:
    """Yield the measurements of each step. `reads` is as `Reads.join` gives it."""
    windows = Windows(layout, Timeline())
    regional = by_region(samples, layout)
    for step in _steps(reads, layout.step_ms):
        while (end_ms := windows.timeline.next_end(layout.step_ms, step.end_ms)) != step.end_ms:
            assert end_ms is not None
            yield windows.close(end_ms, [], regional)
        yield windows.close(step.end_ms, [step], regional)


def _steps(reads: Reads, step_ms: int) -> Iterator[StepReads]:
    ends_ms = step_end(reads.times_ms, step_ms)
    firsts = np.flatnonzero(np.diff(ends_ms, prepend=-1)).tolist()
    for first, after in pairwise([*firsts, len(reads)]):
        step = reads.take(slice(first, after))
        passages = step.passages(step_ms)
        yield StepReads(
            int(ends_ms[first]),
            int(step.times_ms[0]),
            passages.plates.codes,
            passages.cameras,
            step.cameras.counts(),
            slots_by_camera(step.times_ms, step.cameras, step_ms),
        )
