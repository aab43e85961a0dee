"""The series that a fit reads: back-to-back windows, with none that a gap in the data touches."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mfdvd.delay import HeldSamples
from mfdvd.history import Reads, measure
from mfdvd.timebase import MINUTE_MS, Ints, Mask
from mfdvd.windows import Layout, Region

COLUMNS = ["end_ms", "window_minutes", "volume", "delay"]

# All of a region's cameras silent for this long is a gap in the data, not light traffic.
GAP_MS = 10 * MINUTE_MS
# The first read after a gap comes a little after the data resume.
_MOST_GAP_SHARE = 0.05


def series_of(
    reads: Reads,
    samples: HeldSamples,
    region: Region,
    window_minutes: Sequence[int],
    on_step: Callable[[int], None] = lambda end_ms: None,
) -> pd.DataFrame:
    """Return a table with `COLUMNS`. `on_step` hears how far in event time the work has come."""
    if region.cameras is not None:
        reads = reads.take(reads.cameras.rows_among(region.cameras))
    layout = Layout([region], window_minutes, math.gcd(*window_minutes) * MINUTE_MS)
    rows = []
    for step in measure(reads, samples, layout):
        on_step(step[0].end_ms)
        rows += [
            (window.end_ms, window.window_minutes, window.volume, window.delay)
            for window in step
            if window.end_ms % (window.window_minutes * MINUTE_MS) == 0
            and window.reads
            and window.delay is not None
        ]
    series = pd.DataFrame(rows, columns=COLUMNS)
    if series.empty:
        return series
    end_ms, length_ms = series["end_ms"].to_numpy(), series["window_minutes"].to_numpy() * MINUTE_MS
    in_gaps_ms = _time_in_gaps(reads.times_ms, end_ms - length_ms, end_ms)
    whole: Mask = in_gaps_ms <= _MOST_GAP_SHARE * length_ms
    return series[whole]


def _time_in_gaps(times_ms: Ints, start_ms: Ints, end_ms: Ints) -> Ints:
    """How much of each span lies in a gap, before the first read or after the last."""
    before_gap = np.flatnonzero(np.diff(times_ms) >= GAP_MS)
    run_starts = times_ms[np.append(0, before_gap + 1)]
    run_lengths = times_ms[np.append(before_gap, -1)] - run_starts
    in_earlier_runs = np.cumsum(run_lengths) - run_lengths

    def covered_until(time_ms: Ints) -> Ints:
        run = np.maximum(run_starts.searchsorted(time_ms, side="right") - 1, 0)
        covered: Ints = in_earlier_runs[run] + (time_ms - run_starts[run]).clip(0, run_lengths[run])
        return covered

    return end_ms - start_ms - (covered_until(end_ms) - covered_until(start_ms))
