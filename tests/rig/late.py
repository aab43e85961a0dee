"""Measure a history as a worker would see it if some cameras delivered late."""

from collections import defaultdict

import numpy as np

from mfdvd.measuring.history import steps_of
from mfdvd.measuring.steps import Timeline
from mfdvd.measuring.windows import Windows
from mfdvd.timebase import step_end

GRACE_MS = 30_000


def measure_late(reads, samples, layout, late_seconds):
    """Yield each step's measurements. `late_seconds` is by camera."""
    step_ms, arrivals = layout.step_ms, defaultdict(list)
    for piece in reads.pieces(step_ms):
        held_ms = np.array([1000 * late_seconds.get(name, 0) for name in piece.cameras.names])
        due_ms = piece.times_ms + (held_ms - GRACE_MS).clip(0)[piece.cameras.codes]
        lateness_ms = step_end(due_ms, step_ms) - step_end(piece.times_ms, step_ms)
        for by_ms in np.unique(lateness_ms).tolist():
            for step in steps_of(piece.take(lateness_ms == by_ms), step_ms):
                arrivals[step.end_ms + by_ms].append(step)
    windows, timeline = Windows(layout), Timeline()
    for end_ms in range(min(arrivals), max(arrivals) + 1, step_ms):
        near = samples.during(end_ms - layout.longest_ms, end_ms)
        step = timeline.advance(end_ms, step_ms, arrivals[end_ms])
        yield from windows.close([step], {region.name: near for region in layout.regions})
