"""The series that a fit reads: back-to-back windows, with none that a gap in the data touches."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mfdvd.congestion.integrals import UNITS
from mfdvd.congestion.samples import FOREVER_MS, HeldSamples, SampleHistory, in_runs
from mfdvd.congestion.slowdown import Slowdown
from mfdvd.measuring.history import FilteredHistory, History, measure
from mfdvd.measuring.layout import Layout, Region
from mfdvd.measuring.reads import HashedReads
from mfdvd.output.message import MOST_LOST_SHARE
from mfdvd.timebase import MINUTE_MS, Floats, Ints

# A series from a file has only these, and its reads may be NaN.
_MEASURED = ["end_ms", "window_minutes", "volume", "reads", "delay"]

# All of a region's cameras silent for this long is a gap in the data, not light traffic.
GAP_MS = 10 * MINUTE_MS


def series_of(
    reads: History,
    samples: SampleHistory,
    region: Region,
    window_minutes: Sequence[int],
    on_step: Callable[[int], None] = lambda end_ms: None,
    *,
    journeys: bool = False,
) -> pd.DataFrame:
    """Return the windows of reads and samples that are all the region's own.

    With a model of the feed, they also have its `slowdown` and the `typical_index`, which is the
    geometric mean over the segments.

    Where `journeys` will give a slowdown, windows with no delay are kept.
    `on_step` is told how far in event time the work has come.
    """
    step_ms = math.gcd(*window_minutes) * MINUTE_MS
    layout = Layout([replace(region, cameras=None, segments=None)], window_minutes, step_ms)
    rows, outline_ms = [], []

    def outline(piece: HashedReads) -> HashedReads:
        # A minute's first and last reads show the gaps as well as all of them do.
        edges = np.diff(piece.times_ms // MINUTE_MS, prepend=-1, append=-1) != 0
        outline_ms.append(piece.times_ms[edges[:-1] | edges[1:]])
        return piece

    for step in measure(FilteredHistory(reads, outline), samples, layout):
        on_step(step[0].end_ms)
        for window in step:
            uncovered = 0 if window.coverage is None else 1 - window.coverage
            covered = max(uncovered, window.lost_share) <= MOST_LOST_SHARE
            in_turn = window.end_ms % (window.window_minutes * MINUTE_MS) == 0
            if in_turn and window.reads and (window.delay or journeys) and covered:
                rows.append([getattr(window, column) for column in _MEASURED])
    series = pd.DataFrame(rows, columns=_MEASURED).astype({"end_ms": int, "delay": float})
    series = series.assign(slowdown=np.nan, typical_index=np.nan)
    if series.empty:
        return series
    ends_ms = series["end_ms"].to_numpy()
    starts_ms = ends_ms - series["window_minutes"].to_numpy() * MINUTE_MS
    if region.feed:
        slowdown, runs = Slowdown(region.feed), in_runs(samples, starts_ms, ends_ms)
        columns = [(slowdown.over(*run, FOREVER_MS), _typical_index(*run)) for run in runs]
        series["slowdown"], series["typical_index"] = np.hstack(columns)
    in_gaps_ms = _time_in_gaps(np.concatenate(outline_ms), starts_ms, ends_ms)
    return series[np.asarray(in_gaps_ms <= MOST_LOST_SHARE * (ends_ms - starts_ms))]


def back_to_back(windows: pd.DataFrame, minutes: int) -> pd.DataFrame:
    """Put a series' windows of one length in order, and thin those that slide."""
    windows = windows[windows["window_minutes"] == minutes].sort_values("end_ms")
    if not (windows["end_ms"].diff() < minutes * MINUTE_MS).any():
        return windows
    offsets = windows["end_ms"] % (minutes * MINUTE_MS)
    counts = offsets.value_counts()
    return windows[offsets == int(counts.index[counts >= counts.max() / 2].min())]


def _typical_index(samples: HeldSamples, starts_ms: Ints, ends_ms: Ints) -> Floats:
    total, held_ms = samples.slowdowns(starts_ms, ends_ms, FOREVER_MS)
    logs = np.log(np.maximum(total / np.maximum(held_ms, 1) / UNITS, 1))
    typical: Floats = np.exp(logs.sum(axis=1) / np.maximum(np.count_nonzero(held_ms, axis=1), 1))
    return typical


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
