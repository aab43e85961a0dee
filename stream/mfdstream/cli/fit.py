"""The flags of `mfdstream fit`."""

from __future__ import annotations

from collections.abc import Sequence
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
    mean_day: bool,
    region: str | None,
    report: Path | None,
) -> None:
    """Fit a model to the workdays of a history.

    Give --reads and --congestion, or else --series.
    """
    from mfdstream.commands import fit
    from mfdstream.config.workdays import fit_options
    from mfdstream.inputs.files.tables import load_series
    from mfdstream.runtime.output_files import check_targets

    if (reads or congestion) if series else not (reads and congestion):
        raise InputError("give --reads and --congestion, or else --series")
    check_targets([output, report], [*reads, *congestion, *series])
    choices = fit_options(settings, method, mean_day=mean_day)
    with open_files(settings) as files:
        if series:
            fitted = fit.from_series(settings, region, load_series(files, series), choices)
        else:
            chosen = fit.choose_region(settings, region)
            history, samples = files.hashed_reads(reads), files.congestion(congestion)
            held = samples.held(settings.status_table)
            fitted = fit.from_history(
                settings, chosen, history, held, choices, history.spool.span_ms
            )
        fit.save(fitted, output, report, strict=strict)
