"""Fit a model offline, say how it went, and save it."""

import logging
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.runtime.output_files import write_whole
from mfdstream.runtime.terminal import progress
from mfdvd.congestion.samples import HIGHEST_INDEX, LOWEST_INDEX, SampleHistory
from mfdvd.fitting.feed_model import FeedFit
from mfdvd.fitting.findings import warnings_of
from mfdvd.fitting.fit import Fit, fit_history, fit_series
from mfdvd.fitting.options import FitError, Options
from mfdvd.measuring.history import History
from mfdvd.measuring.layout import Region
from mfdvd.model import Curve

log = logging.getLogger(__name__)


def choose_region(settings: Settings, name: str | None) -> Region:
    regions = {region.name: region for region in settings.layout.regions}
    return regions[_one_of(regions, name)]


def with_stated_point(options: Options, volumes: Sequence[str], delay: float | None) -> Options:
    """Take what the flags say of the critical point. A volume with no window length gets 0."""
    if volumes and delay is not None:
        raise InputError("give --critical-volume or --critical-delay, not both")
    if delay is not None and not LOWEST_INDEX < delay < HIGHEST_INDEX:
        raise InputError("--critical-delay is travel time over free-flow time, between 1 and 10")
    by_length = {}
    for text in volumes:
        length, _, number = text.rpartition("=")
        try:
            minutes, volume = int(length or 0), float(number)
        except ValueError:
            minutes = volume = -1
        if not 0 < volume < math.inf or minutes in by_length:
            raise InputError(
                f"--critical-volume {text!r}: give one positive number for a window length, "
                "as in 10=4200"
            )
        by_length[minutes] = volume
    return replace(options, critical_volumes=by_length, critical_delay=delay)


def from_history(
    settings: Settings,
    region: Region,
    reads: History,
    samples: SampleHistory,
    options: Options,
    span_ms: tuple[int, int],
) -> Fit:
    (first_ms, last_ms), lengths = span_ms, settings.layout.window_minutes
    options = _for_lengths(options, lengths)
    with as_input_error(), progress("Fitting", last_ms - first_ms) as show:
        return fit_history(reads, samples, region, lengths, options, lambda ms: show(ms - first_ms))


def from_series(
    settings: Settings, region: str | None, series: pd.DataFrame, options: Options
) -> Fit:
    """Fit the window lengths asked for, or with none, those that the series has."""
    if series.empty:
        raise InputError("the series has no window with both a volume and a delay")
    if named := sorted(set(series["region"]) - {""}):
        region = _one_of(named, region)
        series = series[series["region"] == region]
    else:
        region = choose_region(settings, region).name
    present = sorted(set(series["window_minutes"].tolist()))
    lengths = settings.layout.window_minutes if "window" in settings.model_fields_set else present
    if set(lengths).isdisjoint(present):
        have = ", ".join(map(str, present))
        raise InputError(f"the series has windows of {have} minutes only; change --window")
    with as_input_error():
        return fit_series(series, region, lengths, _for_lengths(options, lengths))


def save(fit: Fit, path: Path, report: Path | None, *, strict: bool) -> None:
    model = fit.model
    cameras = (
        f"{len(fit.cameras.chosen.names):,} of {len(fit.cameras.names):,} cameras worked on all"
        if fit.cameras
        else "a series names no cameras, so all of the region's will be counted"
    )
    log.info("workdays: %d; %s", len(model.days or ()), cameras)
    if fit.feed:
        log.info("%s", _describe_feed(fit.feed, fit.options))
    if journeys := model.journeys:
        log.info(
            "journeys: %d pairs of cameras and %d gates", len(journeys.pairs), len(journeys.gates)
        )
    for minutes, curve in model.windows.items():
        log.info("%s minutes: %s", minutes, _describe(curve))
    for warning in warnings_of(fit):
        log.warning("%s", warning)
    if report:
        from mfdstream.report.page import write_report

        write_report(report, fit)
    placed = (c.critical_volume and c.load and not c.extrapolated for c in model.windows.values())
    if strict and (fit.failures or not all(placed)):
        raise InputError(
            "--strict: the history does not place the critical point in every window length, "
            "so no model was written"
        )
    write_whole(path, model.dump())
    log.info("wrote the model %r to %s", model.version, path)


@contextmanager
def as_input_error() -> Iterator[None]:
    try:
        yield
    except FitError as error:
        raise InputError(str(error)) from None


def _for_lengths(options: Options, lengths: Sequence[int]) -> Options:
    stated = dict(options.critical_volumes)
    if list(stated) == [0] and len(lengths) == 1:
        stated = {lengths[0]: stated[0]}
    if not set(stated) <= set(lengths):
        raise InputError(
            f"a critical volume belongs to one window length, of {', '.join(map(str, lengths))} "
            f"minutes here; name it, as in --critical-volume {lengths[0]}=4200"
        )
    return replace(options, critical_volumes=stated)


def _one_of(regions: Collection[str], name: str | None) -> str:
    if name is None and len(regions) == 1:
        (name,) = regions
    if name is None or name not in regions:
        raise InputError(f"give --region with one of: {', '.join(regions)}")
    return name


def _describe_feed(feed: FeedFit, options: Options) -> str:
    kind = {"index": "indices", "status": "statuses"}.get(str(feed.model.kind), "both kinds")
    by = "length" if options.lengths else "the history"
    scale = (
        "the plates' journeys"
        if feed.calibrated
        else "other cities, as the journeys cannot give it"
    )
    return f"congestion: {kind}; segments weighed by {by}; scale from {scale}"


def _describe(curve: Curve) -> str:
    peak = "none" if curve.critical_volume is None else f"{curve.critical_volume:,.0f}"
    if curve.critical_volume_low and curve.critical_volume_high:
        peak += f" (90%: {curve.critical_volume_low:,.0f} to {curve.critical_volume_high:,.0f})"
    placebo = "" if curve.placebo_r2 is None else f" (shuffled delays: {curve.placebo_r2:.3f})"
    free_flow = ", ".join("none" if hours is None else str(hours) for hours in curve.tau0 or [])
    return (
        f"V* {peak}; τ⁰ ({free_flow}) h; R² {curve.r2:.3f}{placebo}, RMSE {curve.rmse:,.1f}, "
        f"SMAPE {curve.smape:.1%}, from {curve.samples:,} windows"
    )
