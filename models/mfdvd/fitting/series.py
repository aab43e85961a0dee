"""The series that a fit reads: back-to-back windows, with none that a gap in the data touches."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from mfdvd.measuring.history import FilteredHistory, History, measure
from mfdvd.measuring.layout import Layout
from mfdvd.measuring.measurement import Measurement
from mfdvd.measuring.reads import HashedReads
from mfdvd.output.message import MOST_LOST_SHARE
from mfdvd.paper.delay import SampleHistory
from mfdvd.saturation import Part
from mfdvd.timebase import MINUTE_MS, Ints

# The critical load is placed on windows of this length, whatever others are asked for.
LOAD_MINUTES = 10
LOAD_MS = LOAD_MINUTES * MINUTE_MS
# A series from a file has only these, and its reads may be NaN.
_MEASURED = ["end_ms", "window_minutes", "volume", "reads", "delay"]
_CORRECTED = ["true", "false", "passed", "trips", "journey_delay"]
# All of a region's cameras silent for this long is a gap in the data, not light traffic.
GAP_MS = 10 * MINUTE_MS


def series_of(
    reads: History,
    samples: SampleHistory,
    layout: Layout,
    on_step: Callable[[list[Measurement]], None],
) -> pd.DataFrame:
    """Measure the layout's one region as a worker would, and show each step to `on_step`.

    Where its cameras are corrected, the windows also have those sums, their `flow`, their `parts`,
    and how `still` the feed was.
    """
    rows, outline_ms, (region,) = [], [], layout.regions

    def outline(piece: HashedReads) -> HashedReads:
        # A minute's first and last reads show the gaps as well as all of them do.
        times_ms = piece.by(region.cameras).times_ms
        edges = np.diff(times_ms // MINUTE_MS, prepend=-1, append=-1) != 0
        outline_ms.append(times_ms[edges[:-1] | edges[1:]])
        return piece

    for step in measure(FilteredHistory(reads, outline), samples, layout):
        on_step(step)
        for window in step:
            uncovered = 0 if window.coverage is None else 1 - window.coverage
            covered = max(uncovered, window.lost_share) <= MOST_LOST_SHARE
            in_turn = window.end_ms % (window.window_minutes * MINUTE_MS) == 0
            if in_turn and window.reads and (window.delay or region.journeys) and covered:
                rows.append(_row(window))
    series = pd.DataFrame(rows, columns=None if rows else _MEASURED).assign(slowdown=np.nan)
    series = series.astype({"end_ms": int, "delay": float})
    if series.empty:
        return series
    ends_ms = series["end_ms"].to_numpy()
    starts_ms = ends_ms - series["window_minutes"].to_numpy() * MINUTE_MS
    in_gaps_ms = _time_in_gaps(np.concatenate(outline_ms), starts_ms, ends_ms)
    return series[np.asarray(in_gaps_ms <= MOST_LOST_SHARE * (ends_ms - starts_ms))]


def _row(window: Measurement) -> dict[str, object]:
    row = {column: getattr(window, column) for column in _MEASURED}
    if window.corrected:
        row |= {column: getattr(window.corrected, column) or 0.0 for column in _CORRECTED}
        row |= {"flow": window.flow, "parts": window.usable_parts, "still": window.feed.still}
    return row


def parts_of(series: pd.DataFrame) -> pd.DataFrame:
    """Return the fields of each 10-minute window's one `Part`, by its end."""
    windows = series[series["window_minutes"] == LOAD_MINUTES]
    parts = [parts[0] for parts in windows["parts"]]
    return pd.DataFrame(parts, windows["end_ms"].to_numpy(), list(Part._fields), float)


def back_to_back(windows: pd.DataFrame, minutes: int) -> pd.DataFrame:
    """Put a series' windows of one length in order, and thin those that slide."""
    windows = windows[windows["window_minutes"] == minutes].sort_values("end_ms")
    if not (windows["end_ms"].diff() < minutes * MINUTE_MS).any():
        return windows
    offsets = windows["end_ms"] % (minutes * MINUTE_MS)
    counts = offsets.value_counts()
    return windows[offsets == int(counts.index[counts >= counts.max() / 2].min())]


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
