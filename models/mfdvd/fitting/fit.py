"""Fit a model to a history of reads and congestion, or to a series."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from mfdvd.congestion.samples import SampleHistory
from mfdvd.fitting.camera_set import CameraSelection, choose_cameras
from mfdvd.fitting.corrected_series import CorrectedSteps, corrected, judge_windows, with_journeys
from mfdvd.fitting.feed_model import FeedFit, kind_of, learn_feed
from mfdvd.fitting.journey_counts import JourneyCounts
from mfdvd.fitting.options import FitError, Options, date_of
from mfdvd.fitting.peaks import Peaks
from mfdvd.fitting.routes import learn_routes
from mfdvd.fitting.sensor_history import SensorHistory
from mfdvd.fitting.series import series_of
from mfdvd.fitting.thinning import learn_thinning, sound_hours
from mfdvd.fitting.usual_flow import learn_usual_flow
from mfdvd.fitting.window_fit import LOAD_MINUTES, WindowFit, critical_point, fit_window
from mfdvd.forecast.errors import ForecastError
from mfdvd.measuring.history import FilteredHistory, History
from mfdvd.measuring.layout import Region
from mfdvd.measuring.reads import HashedReads
from mfdvd.model import SCHEMA, CameraSet, Model
from mfdvd.timebase import MINUTE_MS


@dataclass(frozen=True)
class Fit:
    """A model, and what it was made from. `failures` says why a window length has no curve."""

    model: Model
    windows: dict[int, WindowFit]
    failures: dict[int, str]
    series: pd.DataFrame
    options: Options
    cameras: CameraSelection | None
    feed: FeedFit | None = None
    sensors: SensorHistory | None = None
    # On days left out: by window length, the forecast's basis, and minutes ahead.
    forecast_errors: dict[int, dict[str, dict[int, ForecastError]]] = field(default_factory=dict)


def fit_history(
    reads: History,
    samples: SampleHistory,
    region: Region,
    window_minutes: Sequence[int],
    options: Options,
    on_step: Callable[[int], None] = lambda end_ms: None,
) -> Fit:
    """Fit each window length that the data allow. Raises `FitError` if they allow none."""
    regional, step_ms = region.cameras, options.step_ms
    distinct_reads = FilteredHistory(
        reads, lambda piece: piece.by(regional).without_repeats(step_ms), step_ms
    )
    samples = samples.on(region.segments)
    if not any(distinct_reads.pieces(step_ms)):
        raise FitError(f"none of the reads is from a camera of the region {region.name!r}")
    if samples.names and not any(samples.pieces()):
        raise FitError(f"there is no congestion sample for a segment of the region {region.name!r}")
    if options.method != "paper":
        return _fit_anchored(
            reads, distinct_reads, samples, region, window_minutes, options, on_step
        )
    if not samples.names:
        raise FitError("the paper's fit needs congestion data")
    cameras = choose_cameras(distinct_reads, samples, options)
    options = replace(options, is_workday=frozenset(cameras.days).__contains__)
    region = region.counting(CameraSet(names=cameras.chosen.names))
    reads = FilteredHistory(distinct_reads, lambda piece: piece.by(region.cameras))
    series = series_of(reads, samples, region, window_minutes, on_step)
    fit = _fit(series, region, window_minutes, options, cameras)
    fit.model.congestion = kind_of(samples)
    return fit


def _fit_anchored(
    frames: History,
    reads: History,
    samples: SampleHistory,
    region: Region,
    window_minutes: Sequence[int],
    options: Options,
    on_step: Callable[[int], None],
) -> Fit:
    """`frames` are all reads, and `reads` the region's without repeats."""
    peaks = Peaks.of(reads, options)
    cameras = choose_cameras(
        FilteredHistory(reads, peaks.without_babble, MINUTE_MS), samples, options
    )
    if len(names := cameras.chosen.names) == 1:
        raise FitError(
            "only one camera worked on every workday, and it shows one road; "
            "a fit needs cameras spread over the region"
        )
    options = replace(options, is_workday=frozenset(cameras.days).__contains__)
    region = region.counting(cameras.chosen)
    outside_share = _share_outside(reads, frozenset(names))
    reads = FilteredHistory(reads, lambda piece: piece.by(region.cameras))

    def counted_on_workdays(piece: HashedReads) -> HashedReads:
        return piece.take(options.workdays(options.local(piece.times_ms)[0])).by(names)

    workdays, frames = (FilteredHistory(own, counted_on_workdays) for own in (reads, frames))
    counts = JourneyCounts(workdays, names, options)
    routes = learn_routes(counts)
    if not (routes.journeys or samples.names):
        raise FitError(f"there are no journeys, as {routes.why_none}; give --congestion too")
    usual = {"peak": peaks.usual_of(names), "unread": routes.unread.tolist()}
    camera_set = cameras.chosen.model_copy(update=usual)
    steps = CorrectedSteps.of(frames, camera_set, routes.journeys, options.step_ms)
    windows = judge_windows(steps, samples, counts.vehicle_time.reads.index.to_numpy())
    feed = (
        learn_feed(samples, counts.vehicle_time, windows, options.lengths)
        if samples.names
        else None
    )
    region = replace(region, feed=feed.model if feed else None)

    lengths = sorted({*window_minutes, LOAD_MINUTES})
    sound = sound_hours(workdays, windows)
    thinning = {minutes: learn_thinning(sound, minutes) for minutes in lengths}
    series = series_of(reads, samples, region, lengths, on_step, journeys=bool(routes.journeys))
    series = corrected(series, steps, windows.index[windows["frozen"]].to_numpy(), thinning)
    if routes.journeys:
        series, journeys = with_journeys(series, routes.journeys, LOAD_MINUTES)
        region = replace(region, journeys=journeys)
    fit = _fit(series, region.counting(camera_set), window_minutes, options, cameras)
    for minutes, window in fit.windows.items():
        window.curve.thinning = thinning[minutes]
    point = next(filter(None, (window.point for window in fit.windows.values())), None)
    fit.model.usual_flow = learn_usual_flow(point) if point else None
    fit.model.outside_share = outside_share
    return replace(fit, feed=feed, sensors=SensorHistory.of(names, counts, routes, peaks, windows))


def _share_outside(reads: History, cameras: frozenset[str]) -> float:
    counts = [(len(piece.by(cameras)), len(piece)) for piece in reads.pieces(MINUTE_MS)]
    inside, whole = np.sum(counts, axis=0).tolist()
    return float(round(1 - inside / whole, 4))


def fit_series(
    series: pd.DataFrame, region: str, window_minutes: Sequence[int], options: Options
) -> Fit:
    """Fit each window length that the series allows. Raises `FitError` if it allows none."""
    return _fit(series, Region(region), window_minutes, options, None)


def _fit(
    series: pd.DataFrame,
    region: Region,
    window_minutes: Sequence[int],
    options: Options,
    cameras: CameraSelection | None,
) -> Fit:
    windows, failures = {}, {}
    point_on = cache(lambda minutes: critical_point(series, minutes, options))
    for minutes in window_minutes:
        # A slowdown is taken in parts of ten minutes, whatever the window's length.
        on = LOAD_MINUTES if series["slowdown"].notna().any() else minutes
        point = None if options.method == "paper" else point_on(on)
        try:
            windows[minutes] = fit_window(series, minutes, options, point)
        except FitError as error:
            failures[minutes] = f"no fit at {minutes} minutes: {error}"
    if not windows:
        raise FitError(failures[window_minutes[0]])
    return Fit(_model(windows, region, options), windows, failures, series, options, cameras)


def _model(windows: dict[int, WindowFit], region: Region, options: Options) -> Model:
    """Name the model after its last day and its content, so that equal fits share a name."""
    days = np.unique(np.concatenate([fit.windows["day"] for fit in windows.values()])).tolist()
    curves = {str(minutes): fit.curve for minutes, fit in windows.items()}
    content = [f"{key} {curve.a:.6g} {curve.b:.6g} {curve.c:.6g}" for key, curve in curves.items()]
    content += [f"{c.load.critical_load:.6g}" for c in curves.values() if c.load]
    content += [options.method, *sorted(region.cameras or ())]
    digest = hashlib.sha256(" ".join(content).encode()).hexdigest()
    feed = region.feed
    return Model(
        schema=SCHEMA,
        version=f"{date_of(days[-1])}-{digest[:8]}",
        region=region.name,
        method=options.method,
        timezone=options.zone.key,
        mean_day=options.mean_day,
        periods=list(options.periods),
        days=[date_of(day).isoformat() for day in days],
        windows=curves,
        cameras=region.camera_set,
        segments=feed.segments if feed else None,
        congestion=feed.kind if feed else None,
        journeys=region.journeys,
        scale=feed.scale if feed else None,
        off_scale=feed.off_scale if feed else None,
    )
