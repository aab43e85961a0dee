"""Fit a model offline, say how it went, and save it."""

import logging
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import get_args

import click
import pandas as pd

from mfdstream.cli import flags
from mfdstream.config.days import Days, fit_options, require_zone
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.files.load import Files
from mfdstream.inputs.files.models import load_models
from mfdstream.inputs.files.tables import load_series, load_sizes, settle_free_flow
from mfdstream.inputs.formats.sources import Table
from mfdstream.runtime.clock import wall_ms
from mfdstream.runtime.output_files import check_targets, write_whole
from mfdstream.runtime.terminal import progress
from mfdvd.fitting.comparison import LATEST_DAYS, changes, misfits
from mfdvd.fitting.feed import FeedFit
from mfdvd.fitting.fit import Fit, fit_history, fit_series
from mfdvd.fitting.options import FitError, Method, Options
from mfdvd.fitting.verdict import VERDICT_WORDS, error_ahead, warnings_of
from mfdvd.labels import some
from mfdvd.measuring.layout import Region
from mfdvd.model import Curve, Model
from mfdvd.paper.delay import HIGHEST_INDEX, LOWEST_INDEX, SampleHistory
from mfdvd.timebase import HOUR_MS, MINUTE_MS, Floats

log = logging.getLogger(__name__)

# The gates' limit settles here if jams keep three quarters of the inflow.
_LITTLE_TO_WIN = 0.86


@flags.command(*flags.MEASURING, *flags.FITTING, *flags.READING_FILES)
@flags.reads(required=False)
@flags.congestion(required=False)
@flags.tables("--series", "Volume and delay by window", required=False)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    required=True,
    help="The model to write, or with --all-regions their folder.",
)
@click.option(
    "--all-regions", is_flag=True, help="Fit every region. -o and --report are then folders."
)
@click.option(
    "--previous",
    type=flags.FILE_OR_FOLDER,
    multiple=True,
    help="The model in use, or a folder of them, to say what moved; repeatable.",
)
@click.option(
    "--method",
    type=click.Choice(["anchored", "paper"]),
    default="anchored",
    help="paper is the paper's fit alone, with no saturation and no interval.",
)
@click.option(
    "--strict",
    is_flag=True,
    help="Fail, and write no model, unless it is ready and the latest "
    "days are explained as well as by --previous.",
)
@click.option(
    "--links",
    type=flags.FILE_OR_FOLDER,
    help="Each segment's length to weigh it by, or its free flow: segment, and length, "
    "free_flow_seconds or free_flow_speed.",
)
@click.option(
    "--critical-volume",
    multiple=True,
    metavar="[MINUTES=]V",
    help="V*, where you know it, as in 10=4200; repeatable.",
)
@click.option(
    "--critical-delay",
    type=float,
    metavar="D",
    help="The delay at the critical point, where you know it.",
)
@click.option("--mean-day", is_flag=True, help="Fit G on the mean day (Ω2), not every day (Ω1).")
@flags.period
@flags.region
@flags.report
def fit(
    settings: Settings,
    reads: Sequence[Path],
    congestion: Sequence[Path],
    series: Sequence[Path],
    output: Path,
    all_regions: bool,
    previous: Sequence[Path],
    method: Method,
    strict: bool,
    links: Path | None,
    critical_volume: Sequence[str],
    critical_delay: float | None,
    mean_day: bool,
    region: str | None,
    report: Path | None,
    period: Days,
) -> None:
    """Give --reads, with --congestion if there is any, or else --series."""
    if all_regions and region:
        raise InputError("give --region or --all-regions, not both")
    if all_regions:
        for folder in filter(None, (output, report)):
            folder.mkdir(parents=True, exist_ok=True)
    else:
        check_targets([output, report], [*reads, *congestion, *series, *filter(None, [links])])
        if reads:
            choose_region(settings, region)  # Refuse before the files are read.
    in_use = load_models(previous, settings)
    request = FitRequest(
        reads,
        congestion,
        series,
        links,
        method,
        mean_day,
        critical_volume,
        critical_delay,
        in_use,
        strict,
    )
    with Files(settings, wall_ms(), period) as files:
        fitter = Fitter(settings, files, request)
        if all_regions:
            _save_all(fitter, output, report)
        else:
            _save(fitter.fit(region, report).model, output)


def choose_region(settings: Settings, name: str | None) -> Region:
    regions = {region.name: region for region in settings.layout.regions}
    return regions[_one_of(regions, name)]


def _with_stated_point(options: Options, volumes: Sequence[str], delay: float | None) -> Options:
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


@dataclass(frozen=True)
class FitRequest:
    """What `fit` is asked, by its flags or from Python. `previous` is by region."""

    reads: Sequence[Table] = ()
    congestion: Sequence[Table] = ()
    series: Sequence[Table] = ()
    links: Table | None = None
    method: Method = "anchored"
    mean_day: bool = False
    critical_volume: Sequence[str] = ()
    critical_delay: float | None = None
    previous: Mapping[str, Model] = field(default_factory=dict)
    strict: bool = False


class Fitter:
    """Reads the files once, and then fits any region. Raises `InputError`."""

    def __init__(self, settings: Settings, files: Files, request: FitRequest) -> None:
        _require_sound(request)
        self._settings, self._files, self._request = settings, files, request
        options = fit_options(settings, request.method, mean_day=request.mean_day)
        options = _with_stated_point(options, request.critical_volume, request.critical_delay)
        lengths, free_flow = load_sizes(files, request.links)
        self._options = replace(options, lengths=lengths)
        self._series = load_series(files, request.series) if request.series else None
        self.reads, self._congestion = (
            files.hashed_reads(request.reads),
            files.congestion(request.congestion),
        )
        settle_free_flow(self._congestion, free_flow)
        by_hour = self.reads.by_utc_hour if self._series is None else _by_utc_hour(self._series)
        require_zone(settings, by_hour)

    @property
    def regions(self) -> list[str]:
        named = set() if self._series is None else set(self._series["region"]) - {""}
        return sorted(named) or [region.name for region in self._settings.layout.regions]

    def fit(self, name: str | None, report: Path | None) -> Fit:
        """The report is written even where `strict` then refuses the model."""
        with as_input_error():
            if self._series is not None:
                fit = _from_series(self._settings, name, self._series, self._options)
            else:
                fit = self.from_history(choose_region(self._settings, name))
        _describe_fit(fit)
        is_worse = self._is_worse(fit)
        if report:
            from mfdstream.reports.page import write_report

            write_report(report, fit)
        if self._request.strict and fit.model.verdict != "ready":
            raise InputError("--strict: only a model that is ready is written, and this one is not")
        if self._request.strict and is_worse:
            raise InputError(
                "--strict: the model in use explains the latest days better, so none was written"
            )
        return fit

    def from_history(self, region: Region) -> Fit:
        """Raises `FitError` too, since `regions` tries some that cannot be fitted."""
        self._files.require_names([region])
        (first_ms, last_ms), lengths = (
            self.reads.spool.span_ms,
            self._settings.layout.window_minutes,
        )
        options = _for_lengths(self._options, lengths)
        with progress("Fitting", last_ms - first_ms) as show:
            fit = fit_history(
                self.reads, self.samples, region, lengths, options, lambda ms: show(ms - first_ms)
            )
        if self._congestion.has_amounts:
            fit.model.free_flow = self._congestion.free_flow
        if self.reads.simulated:
            fit.model.simulated = True
        return fit

    @property
    def samples(self) -> SampleHistory:
        return self._congestion.held(self._settings.status_table)

    def _is_worse(self, fit: Fit) -> bool:
        if not (before := self._request.previous.get(fit.model.region)):
            return False
        log.info("against the model in use, %r:", before.version)
        for change in changes(before, fit.model):
            log.info("  %s", change)
        found = None
        if self._series is None:
            region = choose_region(self._settings, fit.model.region)
            found = misfits(before, fit, region, self.reads, self.samples)
        if found is None:
            log.warning("to be tried on the latest days, both need a saturation, and --reads")
            return False
        log.info(
            "  on the last %d workdays, flow lies %.1f%% from its curve, and %.1f%% from the new",
            LATEST_DAYS,
            100 * found.before,
            100 * found.after,
        )
        if found.is_worse:
            log.warning("the model in use explains the latest days better than the new one")
        return found.is_worse


def _save(model: Model, path: Path) -> None:
    write_whole(path, model.dump())
    log.info("wrote the model %r to %s", model.version, path)


def _save_all(fitter: Fitter, folder: Path, reports: Path | None) -> None:
    """Write REGION.json for each region. One that cannot be fitted does not hold up the others."""
    failed = []
    for name in fitter.regions:
        log.info("the region %r:", name)
        stem = re.sub(r"[^\w -]", lambda sign: f"%{ord(sign[0]):02X}", name)
        try:
            fit = fitter.fit(name, reports and reports / f"{stem}.html")
        except InputError as error:
            log.warning("the region %r has no new model: %s", name, error)
            failed.append(name)
        else:
            _save(fit.model, folder / f"{stem}.json")
    if failed:
        raise InputError(f"no model was written for {some(failed)}")


def _require_sound(request: FitRequest) -> None:
    if (request.reads or request.congestion) if request.series else not request.reads:
        raise InputError("give --reads, with --congestion if there is any, or else --series")
    if request.links and not request.congestion:
        raise InputError("--links weighs the segments of --congestion; leave it out")
    if request.method not in get_args(Method):
        raise InputError("--method is anchored or paper")
    stated = request.links or request.critical_volume or request.critical_delay is not None
    if request.method == "paper" and stated:
        raise InputError("--method paper takes no --links, --critical-volume or --critical-delay")


def _from_series(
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
    return fit_series(series, region, lengths, _for_lengths(options, lengths))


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


def _by_utc_hour(series: pd.DataFrame) -> Floats:
    middles_ms = series["end_ms"] - series["window_minutes"] * MINUTE_MS // 2
    volumes = series["volume"].groupby(middles_ms // HOUR_MS % 24).mean()
    return volumes.reindex(range(24), fill_value=0).to_numpy(float)


def _describe_fit(fit: Fit) -> None:
    model = fit.model
    if model.verdict:
        log.log(logging.WARNING if fit.reasons else logging.INFO, VERDICT_WORDS[model.verdict])
    for reason in fit.reasons:
        log.warning("%s %s", reason.why, reason.next_step)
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
            "journeys: %d pairs of cameras and %d triples", len(journeys.pairs), len(journeys.gates)
        )
    if gating := model.gating:
        capacity = f"{sum(gating.capacity.values()):,.0f}"
        log.info("gates: %s vehicles an hour come through them at the tipping point", capacity)
        if gating.least >= _LITTLE_TO_WIN:
            log.warning(
                "This region's jams lose little flow, so gating may cost more than it saves."
            )
    for minutes, curve in model.windows.items():
        log.info("%s minutes: %s", minutes, _describe_curve(curve))
    for length, by_basis in fit.forecast_errors.items():
        if found := error_ahead(by_basis):
            log.info(
                "%d minutes: on days left out, the forecast at 30 minutes is off by %.3f, "
                "and no change by %.3f",
                length,
                found["error"],
                found["no_change_error"],
            )
    for warning in warnings_of(fit):
        log.warning("%s", warning)


def _describe_feed(feed: FeedFit, options: Options) -> str:
    kind = {"index": "indices", "status": "statuses"}.get(str(feed.model.kind), "both kinds")
    return f"congestion: {kind}" + "; segments weighed by length" * bool(options.lengths)


def _describe_curve(curve: Curve) -> str:
    peak = "none" if curve.critical_volume is None else f"{curve.critical_volume:,.0f}"
    if curve.critical_volume_low and curve.critical_volume_high:
        peak += f" (90%: {curve.critical_volume_low:,.0f} to {curve.critical_volume_high:,.0f})"
    placebo = "" if curve.placebo_r2 is None else f" (shuffled delays: {curve.placebo_r2:.3f})"
    free_flow = ", ".join("none" if hours is None else str(hours) for hours in curve.tau0 or [])
    return (
        f"V* {peak}; τ⁰ ({free_flow}) h; R² {curve.r2:.3f}{placebo}, RMSE {curve.rmse:,.1f}, "
        f"SMAPE {curve.smape:.1%}, from {curve.samples:,} windows"
    )
