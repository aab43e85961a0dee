"""Fit a model to a history of reads and congestion, or to a series."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mfdvd.congestion.samples import SampleHistory
from mfdvd.fitting.camera_set import CameraHealth, choose_cameras
from mfdvd.fitting.options import FitError, Options, date_of
from mfdvd.fitting.segment_set import learn_segments
from mfdvd.fitting.series import series_of
from mfdvd.fitting.thinning import learn_thinning
from mfdvd.fitting.window_fit import LOAD_MINUTES, WindowFit, fit_window
from mfdvd.measuring.history import FilteredHistory, History
from mfdvd.measuring.layout import Region
from mfdvd.model import SCHEMA, CameraSet, Model


@dataclass(frozen=True)
class Fit:
    """A model, and what it was made from. `failures` says why a window length has no curve."""

    model: Model
    windows: dict[int, WindowFit]
    failures: dict[int, str]
    series: pd.DataFrame
    options: Options
    cameras: CameraHealth | None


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
    if not any(samples.pieces()):
        raise FitError(f"there is no congestion sample for a segment of the region {region.name!r}")
    cameras = choose_cameras(distinct_reads, samples, options)
    options = replace(options, is_workday=frozenset(cameras.days).__contains__)
    chosen = frozenset(cameras.chosen.names)
    reads = FilteredHistory(distinct_reads, lambda piece: piece.by(chosen))
    if options.method == "paper":
        region = region.counting(CameraSet(names=cameras.chosen.names))
        series = series_of(reads, samples, region, window_minutes, on_step)
        return _fit(series, region, window_minutes, options, cameras)

    if len(cameras.chosen.names) == 1:
        raise FitError(
            "only one camera worked on every workday, and it shows one road; "
            "a fit needs cameras spread over the region"
        )
    workdays = FilteredHistory(
        reads, lambda piece: piece.take(options.workdays(options.local(piece.times_ms)[0]))
    )
    segments = learn_segments(samples, workdays)
    region = replace(region.counting(cameras.chosen), segment_set=segments)
    series = series_of(reads, samples, region, sorted({*window_minutes, LOAD_MINUTES}), on_step)
    fit = _fit(series, region, window_minutes, options, cameras)
    for minutes, window in fit.windows.items():
        window.curve.thinning = learn_thinning(workdays, minutes)
    return fit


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
    cameras: CameraHealth | None,
) -> Fit:
    windows, failures = {}, {}
    for minutes in window_minutes:
        try:
            windows[minutes] = fit_window(series, minutes, options)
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
    content += [options.method, *sorted(region.cameras or ())]
    digest = hashlib.sha256(" ".join(content).encode()).hexdigest()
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
        segments=region.segment_set,
    )
