"""The first stage, and the only one that goes through the reads.

    pass  gives
    1     each camera's usual peak, which shows a camera that babbles
    2     the camera set
    3     the journeys between its cameras
    4     every window, as a worker with those sensors would measure it
    5     the thinning of each window length, in the hours in which the cameras were sound

Each pass needs the one before. None holds more than a piece of the history at a time.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mfdvd.fitting.camera_set import CameraSelection, Peaks, choose_cameras, strangers_among
from mfdvd.fitting.feed import FeedFit, learn_feed
from mfdvd.fitting.journeys import JourneyCounts, RoutesFit, learn_routes
from mfdvd.fitting.options import LOAD_MINUTES, LOAD_MS, RECENT_MS, FitError, Options
from mfdvd.fitting.usual_days import RoadHistory
from mfdvd.measuring import history
from mfdvd.measuring.history import FilteredHistory, History
from mfdvd.measuring.layout import Layout, Region
from mfdvd.measuring.measurement import Measurement
from mfdvd.measuring.reads import HashedReads
from mfdvd.model import CameraSet
from mfdvd.output.message import MOST_LOST_SHARE
from mfdvd.paper.delay import SampleHistory
from mfdvd.saturation import Part
from mfdvd.sensors.drag import Drag
from mfdvd.timebase import DAY_MS, HOUR_MS, MINUTE_MS, Ints

# A series from a file has only these, and its reads may be NaN.
_MEASURED = ["end_ms", "window_minutes", "volume", "reads", "delay"]
_CORRECTED = ["true", "false", "passed", "trips", "journey_delay"]
# All of a region's cameras silent for this long is a gap in the data, not light traffic.
_GAP_MS = 10 * MINUTE_MS
_RECENT_EVERY_MS = 5 * MINUTE_MS
# Each has three numbers for every camera.
_MOST_DRAGS = 14 * DAY_MS // LOAD_MS
_WORKING_SHARE, _MOST_FAULTY_SHARE, _FAULTY_FROM = 0.7, 0.65, 0.06


@dataclass(frozen=True)
class Survey:
    """All that a fit takes from the reads. `region` has the sensors that were learnt."""

    region: Region
    cameras: CameraSelection
    outside_share: float
    counts: JourneyCounts
    routes: RoutesFit
    feed: FeedFit | None
    series: pd.DataFrame
    thinning: dict[int, float | None]
    # The windows of a step of every few minutes, on the latest days.
    recent: Sequence[list[Measurement]]
    roads: RoadHistory
    # At the ends of 10-minute windows: the drag, and the faults that a worker would have named.
    drags: Sequence[tuple[int, Drag]]
    faults: dict[int, NDArray[np.int8]]


def measure(
    frames: History,
    samples: SampleHistory,
    region: Region,
    window_minutes: Sequence[int],
    options: Options,
    on_step: Callable[[int], None] = lambda end_ms: None,
) -> Survey:
    """`frames` are all reads, with their repeats. Raises `FitError`."""
    reads, samples = _own_input(frames, samples, region, options)
    peaks = Peaks.of(reads, options)
    cameras, counts = _cameras_and_journeys(reads, peaks, samples, options)
    names, routes = cameras.chosen.names, learn_routes(counts)
    if not (routes.journeys or samples.names):
        raise FitError(f"there are no journeys, as {routes.why_none}; give --congestion too")
    feed = learn_feed(samples, counts.starts_ms, options.lengths) if samples.names else None
    usual = {"peak": peaks.usual_of(names), "unread": routes.unread.tolist()}
    region = region.counting(cameras.chosen.model_copy(update=usual))
    region = replace(region, feed=feed.model if feed else None, journeys=routes.journeys)

    lengths = sorted({*window_minutes, LOAD_MINUTES})
    step_ms = max(math.gcd(options.step_ms, LOAD_MS), MINUTE_MS)
    roads, recent = RoadHistory(region, options, step_ms), deque[list[Measurement]]()
    drags, faults = deque[tuple[int, Drag]](maxlen=_MOST_DRAGS), {}

    def note(step: list[Measurement]) -> None:
        end_ms, present = step[0].end_ms, step[0].present
        on_step(end_ms)
        roads.note(step[0], samples)
        if end_ms % LOAD_MS == 0:
            if present.faults is not None and present.faults.max() >= 0:
                faults[end_ms] = present.faults.astype(np.int8)
            if present.drag and not step[0].relearning:
                drags.append((end_ms, present.drag))
        if end_ms % (step_ms * max(_RECENT_EVERY_MS // step_ms, 1)) == 0:
            present = present.without_cameras()
            asked = (own for own in step if own.window_minutes in window_minutes)
            recent.append([replace(own, present=present) for own in asked])
            while recent[0][0].end_ms < end_ms - RECENT_MS:
                recent.popleft()

    counted = FilteredHistory(frames, lambda piece: piece.by({*names, *region.gates}))
    series = series_of(counted, samples, Layout([region], lengths, step_ms), note)
    if series.empty:
        raise FitError("too little history: no whole window has both reads and a delay")
    sound = _sound_hours(cameras.own_reads(reads, options), series)
    return Survey(
        region=region,
        cameras=cameras,
        outside_share=peaks.share_outside(names),
        counts=counts,
        routes=routes,
        feed=feed,
        series=series.reset_index(drop=True),
        thinning={minutes: _thinning(sound, minutes) for minutes in lengths},
        recent=recent,
        roads=roads,
        drags=drags,
        faults=faults,
    )


def measure_as_the_paper(
    frames: History,
    samples: SampleHistory,
    region: Region,
    window_minutes: Sequence[int],
    options: Options,
    on_step: Callable[[int], None],
) -> tuple[pd.DataFrame, Region, CameraSelection]:
    """Count the volume and the delay on the camera set, and no more. Raises `FitError`."""
    reads, samples = _own_input(frames, samples, region, options)
    if not samples.names:
        raise FitError("the paper's fit needs congestion data")
    cameras = choose_cameras(reads, samples, options)
    region = region.counting(CameraSet(names=cameras.chosen.names))
    reads = FilteredHistory(reads, lambda piece: piece.by(region.cameras))
    layout = Layout([region], window_minutes, math.gcd(*window_minutes) * MINUTE_MS)
    return series_of(reads, samples, layout, lambda step: on_step(step[0].end_ms)), region, cameras


def _own_input(
    frames: History, samples: SampleHistory, region: Region, options: Options
) -> tuple[History, SampleHistory]:
    """Return the region's reads without repeats, and its samples. Raises `FitError`."""
    step_ms, samples = options.step_ms, samples.on(region.segments)
    reads = FilteredHistory(
        frames, lambda piece: piece.by(region.cameras).without_repeats(step_ms), step_ms
    )
    if not any(reads.pieces(step_ms)):
        raise FitError(f"none of the reads is from a camera of the region {region.name!r}")
    if samples.names and not any(samples.pieces()):
        raise FitError(f"there is no congestion sample for a segment of the region {region.name!r}")
    return reads, samples


def _cameras_and_journeys(
    reads: History, peaks: Peaks, samples: SampleHistory, options: Options
) -> tuple[CameraSelection, JourneyCounts]:
    """If the journeys show that some cameras are strangers, both are done again without those."""

    def among(candidates: History) -> tuple[CameraSelection, JourneyCounts]:
        cameras = choose_cameras(candidates, samples, options)
        if len(names := cameras.chosen.names) == 1:
            raise FitError(
                "only one camera worked on every workday, and it shows one road; "
                "a fit needs cameras spread over the region"
            )
        return cameras, JourneyCounts(cameras.own_reads(reads, options), names, options)

    plausible = FilteredHistory(reads, peaks.without_babble, MINUTE_MS)
    cameras, counts = among(plausible)
    if strangers := strangers_among(cameras.chosen.names, counts):
        rest = frozenset(cameras.names) - strangers
        cameras, counts = among(FilteredHistory(plausible, lambda piece: piece.by(rest)))
        cameras = replace(cameras, strangers=sorted(strangers))
    return cameras, counts


def series_of(
    reads: History,
    samples: SampleHistory,
    layout: Layout,
    on_step: Callable[[list[Measurement]], None],
) -> pd.DataFrame:
    """Return the one region's back-to-back windows that no gap touches. Show `on_step` each step.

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

    for step in history.measure(FilteredHistory(reads, outline), samples, layout):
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


def _time_in_gaps(times_ms: Ints, start_ms: Ints, end_ms: Ints) -> Ints:
    """How much of each span lies in a gap, before the first read or after the last."""
    before_gap = np.flatnonzero(np.diff(times_ms) >= _GAP_MS)
    run_starts = times_ms[np.append(0, before_gap + 1)]
    run_lengths = times_ms[np.append(before_gap, -1)] - run_starts
    in_earlier_runs = np.cumsum(run_lengths) - run_lengths

    def covered_until(time_ms: Ints) -> Ints:
        run = np.maximum(run_starts.searchsorted(time_ms, side="right") - 1, 0)
        covered: Ints = in_earlier_runs[run] + (time_ms - run_starts[run]).clip(0, run_lengths[run])
        return covered

    return end_ms - start_ms - (covered_until(end_ms) - covered_until(start_ms))


def _sound_hours(reads: History, series: pd.DataFrame) -> History:
    """Leave out the hours with a window whose cameras were faulty, unless few are left."""
    windows = series[series["window_minutes"] == LOAD_MINUTES]
    corrected = abs(windows["passed"] - windows["true"]) + windows["false"]
    faulty = corrected > _FAULTY_FROM * windows["passed"]
    faulty = faulty.groupby((windows["end_ms"] - 1) // HOUR_MS).any()
    if not 0 < faulty.mean() < _MOST_FAULTY_SHARE:
        return reads
    hours = faulty.index[faulty].to_numpy()
    return FilteredHistory(reads, lambda own: own.take(~np.isin(own.times_ms // HOUR_MS, hours)))


def _thinning(reads: History, minutes: int) -> float | None:
    """Learn how the volume falls when cameras go silent: the exponent of `adjusted_volume`.

    With cameras dropped at random, a vehicle is missed only if all that saw it are among them.
    None if no vehicle is read twice in a window.
    """
    count, volume, volume_left = 0, 0, 0.0
    for piece in reads.pieces(minutes * MINUTE_MS):
        keys = np.sort(piece.visits(minutes * MINUTE_MS) + piece.cameras.codes)
        visits = keys[np.diff(keys, prepend=-1) > 0] // len(piece.cameras.names)
        seen_by = np.diff(np.flatnonzero(np.diff(visits, prepend=-1, append=-1)))
        count += len(piece)
        volume += len(seen_by)
        vehicles = np.bincount(seen_by)
        volume_left += float(vehicles @ (1 - (1 - _WORKING_SHARE) ** np.arange(len(vehicles))))

    repeats = count / volume - 1
    if not repeats:
        return None
    repeats_left = _WORKING_SHARE * count / volume_left - 1
    return round(min(max(math.log(repeats_left / repeats, _WORKING_SHARE), 0.0), 3.0), 3)
