"""Fit a model offline, say how it went, and save it."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.runtime.output_files import write_whole
from mfdstream.runtime.terminal import progress
from mfdvd.congestion.samples import SampleHistory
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


def from_history(
    settings: Settings,
    region: Region,
    reads: History,
    samples: SampleHistory,
    options: Options,
    span_ms: tuple[int, int],
) -> Fit:
    (first_ms, last_ms), lengths = span_ms, settings.layout.window_minutes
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
        return fit_series(series, region, lengths, options)


def save(fit: Fit, path: Path, report: Path | None, *, strict: bool) -> None:
    model = fit.model
    cameras = (
        f"{len(fit.cameras.chosen.names):,} of {len(fit.cameras.names):,} cameras worked on all"
        if fit.cameras
        else "a series names no cameras, so all of the region's will be counted"
    )
    log.info("workdays: %d; %s", len(model.days or ()), cameras)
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


def _one_of(regions: Collection[str], name: str | None) -> str:
    if name is None and len(regions) == 1:
        (name,) = regions
    if name is None or name not in regions:
        raise InputError(f"give --region with one of: {', '.join(regions)}")
    return name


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
