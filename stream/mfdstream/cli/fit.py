"""The flags of `mfdstream fit`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mfdstream.cli import flags
from mfdstream.cli.shared import open_files
from mfdstream.errors import InputError

if TYPE_CHECKING:
    from mfdstream.config.settings import Settings
    from mfdvd.fitting.options import Method


@click.command()
@flags.reads(required=False)
@flags.congestion(required=False)
@flags.series
@click.option("-o", "--output", type=flags.NEW_FILE, required=True, help="The model to write.")
@click.option(
    "--method",
    type=click.Choice(["anchored", "paper"]),
    default="anchored",
    show_default=True,
    help="paper is the paper's fit alone, with no saturation and no interval.",
)
@click.option(
    "--strict",
    is_flag=True,
    help="Fail, and write no model, unless V* and the critical load are placed.",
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
@flags.fitting
@flags.reading
@flags.with_settings
def fit(
    settings: Settings,
    reads: Sequence[Path],
    congestion: Sequence[Path],
    series: Sequence[Path],
    output: Path,
    method: Method,
    strict: bool,
    links: Path | None,
    critical_volume: Sequence[str],
    critical_delay: float | None,
    mean_day: bool,
    region: str | None,
    report: Path | None,
) -> None:
    """Fit a model to the workdays of a history.

    Give --reads, with --congestion if there is any, or else --series.
    """
    from mfdstream.commands import fit
    from mfdstream.config.workdays import fit_options
    from mfdstream.inputs.files.free_flows import settle_free_flow
    from mfdstream.inputs.files.tables import load_series, load_sizes
    from mfdstream.runtime.output_files import check_targets

    if (reads or congestion) if series else not reads:
        raise InputError("give --reads, with --congestion if there is any, or else --series")
    if links and not congestion:
        raise InputError("--links weighs the segments of --congestion; leave it out")
    if method == "paper" and (links or critical_volume or critical_delay is not None):
        raise InputError("--method paper takes no --links, --critical-volume or --critical-delay")
    check_targets([output, report], [*reads, *congestion, *series, *filter(None, [links])])
    choices = fit_options(settings, method, mean_day=mean_day)
    choices = fit.with_stated_point(choices, critical_volume, critical_delay)
    with open_files(settings) as files:
        if series:
            fitted = fit.from_series(settings, region, load_series(files, series), choices)
        else:
            chosen = fit.choose_region(settings, region)
            lengths, free_flow = load_sizes(files, links)
            choices = replace(choices, lengths=lengths)
            history, samples = files.hashed_reads(reads), files.congestion(congestion)
            settle_free_flow(samples, free_flow)
            held = samples.held(settings.status_table)
            fitted = fit.from_history(
                settings, chosen, history, held, choices, history.spool.span_ms
            )
            if samples.has_amounts:
                fitted.model.free_flow = samples.free_flow
        fit.save(fitted, output, report, strict=strict)
