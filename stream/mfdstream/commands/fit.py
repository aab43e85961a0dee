"""Fit a model to history, and say how it went."""

import logging
from pathlib import Path

from mfdstream.errors import InputError
from mfdstream.inputs.checks import Congestion
from mfdstream.settings import Settings
from mfdstream.terminal import progress
from mfdvd.fit import FitError, fit_curve, model_of
from mfdvd.history import Reads
from mfdvd.model import Curve, Model
from mfdvd.series import series_of
from mfdvd.windows import Region

log = logging.getLogger(__name__)


def choose_region(settings: Settings, name: str | None) -> Region:
    regions = {region.name: region for region in settings.layout.regions}
    if name is None and len(regions) == 1:
        (name,) = regions
    if name not in regions:
        raise InputError(f"give --region with one of: {', '.join(regions)}")
    return regions[name]


def fit(settings: Settings, region: Region, reads: Reads, congestion: Congestion) -> Model:
    """Fit each window length that the data allow. Raises `InputError` if they allow none."""
    lengths = settings.layout.window_minutes
    first_ms, last_ms = reads.times_ms[[0, -1]].tolist()
    samples = congestion.held(settings.status_table)
    with progress("Counting", last_ms - first_ms) as show:
        series = series_of(reads, samples, region, lengths, lambda end_ms: show(end_ms - first_ms))
    curves, failures = {}, []
    for minutes in lengths:
        try:
            curves[minutes] = fit_curve(series, minutes, settings.zone)
        except FitError as error:
            failures.append(f"no fit at {minutes} minutes: {error}")
    if not curves:
        raise InputError(failures[0])
    for failure in failures:
        log.warning("%s", failure)
    return model_of(curves, region.name, settings.zone, last_ms + 1)


def save(model: Model, path: Path) -> None:
    for minutes, curve in model.windows.items():
        _describe(minutes, curve)
    # Written beside it first, so that a failure leaves an older model whole.
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(model.dump())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    log.info("wrote the model %r to %s", model.version, path)


def _describe(minutes: str, curve: Curve) -> None:
    peak, highest = curve.critical_volume, curve.highest_volume or 0
    free_flow = ", ".join("none" if hours is None else str(hours) for hours in curve.tau0 or [])
    log.info(
        f"{minutes} minutes: V* {'none' if peak is None else f'{peak:,.0f}'}; "
        f"τ⁰ ({free_flow}) h; R² {curve.r2:.3f}, RMSE {curve.rmse:,.1f}, "
        f"SMAPE {curve.smape:.1%}, from {curve.samples:,} windows"
    )
    if peak is None:
        log.warning("the %s-minute curve has no peak, so V* is null and gives no ratio", minutes)
    elif peak > highest:
        log.warning(
            f"the {minutes}-minute V* is an extrapolation: no volume was above {highest:,.0f}"
        )
