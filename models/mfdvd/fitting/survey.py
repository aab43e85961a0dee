"""All that a fit takes from the reads: the sensors, and each window as a worker measures it."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mfdvd.fitting.agreement import DragAt
from mfdvd.fitting.camera_set import CameraSelection, choose_cameras, strangers_among
from mfdvd.fitting.feed_gaps import FeedGaps
from mfdvd.fitting.feed_model import FeedFit, learn_feed
from mfdvd.fitting.flowing import Flowing
from mfdvd.fitting.journey_counts import JourneyCounts
from mfdvd.fitting.options import FitError, Options
from mfdvd.fitting.peaks import Peaks
from mfdvd.fitting.road_history import RoadHistory
from mfdvd.fitting.routes import learn_routes
from mfdvd.fitting.sensor_history import FaultDays, SensorHistory
from mfdvd.fitting.series import LOAD_MINUTES, LOAD_MS, parts_of, series_of
from mfdvd.fitting.thinning import learn_thinning, sound_hours
from mfdvd.measuring.history import FilteredHistory, History
from mfdvd.measuring.layout import Layout, Region
from mfdvd.measuring.measurement import Measurement
from mfdvd.measuring.reads import HashedReads
from mfdvd.paper.delay import SampleHistory
from mfdvd.sensors.adjusted_volume import corrected_volume
from mfdvd.sensors.witnesses import Trust
from mfdvd.timebase import DAY_MS, MINUTE_MS, Ints

# What is usual changes with the seasons, so the forecast learns from no older days.
RECENT_MS = 42 * DAY_MS
_RECENT_EVERY_MS = 5 * MINUTE_MS
# Each has three numbers for every camera.
_MOST_DRAGS = 14 * DAY_MS // LOAD_MS


@dataclass(frozen=True)
class Survey:
    """`series` has corrected volumes, reads and trips. `recent` has a step of every few minutes."""

    region: Region
    window_minutes: Sequence[int]
    cameras: CameraSelection
    feed: FeedFit | None
    sensors: SensorHistory
    outside_share: float
    thinning: dict[int, float | None]
    series: pd.DataFrame
    recent: Sequence[list[Measurement]]
    roads: RoadHistory
    drags: Sequence[DragAt]
    flowing: Flowing


def take_survey(
    frames: History,
    samples: SampleHistory,
    region: Region,
    window_minutes: Sequence[int],
    options: Options,
    on_step: Callable[[int], None] = lambda end_ms: None,
) -> Survey:
    """`frames` are all reads, with their repeats. Raises `FitError`."""
    reads, samples = own_input(frames, samples, region, options)
    peaks = Peaks.of(reads, options)
    plausible = FilteredHistory(reads, peaks.without_babble, MINUTE_MS)
    cameras = choose_cameras(plausible, samples, options)
    workdays, counts = _journeys_of(cameras, reads, options)
    if strangers := strangers_among(cameras.chosen.names, counts):
        rest = frozenset(cameras.names) - strangers
        others = FilteredHistory(plausible, lambda piece: piece.by(rest))
        cameras = replace(choose_cameras(others, samples, options), strangers=sorted(strangers))
        workdays, counts = _journeys_of(cameras, reads, options)
    names = cameras.chosen.names
    routes = learn_routes(counts)
    if not (routes.journeys or samples.names):
        raise FitError(f"there are no journeys, as {routes.why_none}; give --congestion too")
    feed = learn_feed(samples, _starts_ms(workdays), options.lengths) if samples.names else None
    usual = {"peak": peaks.usual_of(names), "unread": routes.unread.tolist()}
    region = region.counting(cameras.chosen.model_copy(update=usual))
    region = replace(region, feed=feed.model if feed else None, journeys=routes.journeys)

    lengths = sorted({*window_minutes, LOAD_MINUTES})
    step_ms = max(math.gcd(options.step_ms, LOAD_MS), MINUTE_MS)
    roads, recent = RoadHistory(region, options, step_ms), deque[list[Measurement]]()
    drags, fault_days = deque[DragAt](maxlen=_MOST_DRAGS), FaultDays(len(names), options)

    def note(step: list[Measurement]) -> None:
        on_step(end_ms := step[0].end_ms)
        roads.note(step[0], samples, RECENT_MS)
        if end_ms % LOAD_MS == 0:
            fault_days.note(end_ms, step[0].present.faults)
            if (drag := step[0].present.drag) and not step[0].relearning:
                drags.append((end_ms, drag))
        if end_ms % (step_ms * max(_RECENT_EVERY_MS // step_ms, 1)) == 0:
            present = step[0].present.without_cameras()
            asked = (own for own in step if own.window_minutes in window_minutes)
            recent.append([replace(own, present=present) for own in asked])
            while recent[0][0].end_ms < end_ms - RECENT_MS:
                recent.popleft()

    counted = FilteredHistory(frames, lambda piece: piece.by({*names, *region.gates}))
    series = series_of(counted, samples, Layout([region], lengths, step_ms), note)
    if series.empty:
        raise FitError("too little history: no whole window has both reads and a delay")
    gaps = FeedGaps.of(series, options)
    series = gaps.cut_from(series.reset_index(drop=True))
    sound = sound_hours(workdays, series[series["window_minutes"] == LOAD_MINUTES])
    thinning = {minutes: learn_thinning(sound, minutes) for minutes in lengths}
    flowing = Flowing.of(parts_of(series))
    faults = fault_days.counts(flowing, counts)
    return Survey(
        region,
        window_minutes,
        cameras,
        feed,
        SensorHistory.of(names, counts, routes, faults, gaps),
        _share_outside(reads, frozenset(names)),
        thinning,
        _corrected(series, thinning),
        [_heard(step, gaps) for step in recent],
        roads,
        drags,
        flowing,
    )


def own_input(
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


def _journeys_of(
    cameras: CameraSelection, reads: History, options: Options
) -> tuple[History, JourneyCounts]:
    """Return the chosen cameras' reads on their days too."""
    if len(names := cameras.chosen.names) == 1:
        raise FitError(
            "only one camera worked on every workday, and it shows one road; "
            "a fit needs cameras spread over the region"
        )
    on_its_days = cameras.on_its_days(options)

    def on_workdays(piece: HashedReads) -> HashedReads:
        return piece.take(on_its_days.workdays(options.local(piece.times_ms)[0])).by(names)

    workdays = FilteredHistory(reads, on_workdays)
    return workdays, JourneyCounts(workdays, names, options)


def _starts_ms(reads: History) -> Ints:
    windows = [pd.unique(piece.times_ms // LOAD_MS) for piece in reads.pieces(LOAD_MS)]
    starts_ms: Ints = np.concatenate(windows) * LOAD_MS
    return starts_ms


def _share_outside(reads: History, cameras: frozenset[str]) -> float:
    counts = [(len(piece.by(cameras)), len(piece)) for piece in reads.pieces(MINUTE_MS)]
    inside, whole = np.sum(counts, axis=0).tolist()
    return float(round(1 - inside / whole, 4))


def _heard(step: list[Measurement], gaps: FeedGaps) -> list[Measurement]:
    """Return the step as a worker would have weighed it."""
    end_ms = np.array([step[0].end_ms])
    if not (len(gaps.ends_ms) and gaps.touch(end_ms - 1, end_ms)[0]):
        return step
    return [replace(own, trust=Trust(lean=-1)) for own in step]


def _corrected(series: pd.DataFrame, thinning: dict[int, float | None]) -> pd.DataFrame:
    powers = [1.0 if (own := thinning[n]) is None else own for n in series["window_minutes"]]
    sums = [series[column] for column in ("true", "false", "passed")]
    return series.assign(
        volume=list(map(corrected_volume, series["volume"], *sums, powers)),
        trips=list(map(corrected_volume, series["trips"], *sums, [1.0] * len(series))),
        reads=series["flow"],
    )
