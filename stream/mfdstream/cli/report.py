"""Replay a period and the one before it, and sum both up."""

import logging
from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import click
import orjson

from mfdstream.cli import flags
from mfdstream.cli.replay import load_history, models_for
from mfdstream.config.days import Days
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.files.load import Files
from mfdstream.inputs.files.models import load_models
from mfdstream.inputs.files.positions import load_signposts
from mfdstream.inputs.files.tables import Tables
from mfdstream.runtime.clock import wall_ms
from mfdstream.runtime.output_files import check_targets, write_whole
from mfdstream.runtime.terminal import progress
from mfdvd.measuring.history import measure
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import Model
from mfdvd.output.message import Message, States, leading, messages_for
from mfdvd.output.period import Period, change_in

log = logging.getLogger(__name__)

SCHEMA = 1


@flags.command("positions", *flags.MEASURING, *flags.OWN_DAYS, *flags.READING_FILES)
@flags.reads()
@flags.congestion(required=False)
@flags.models
@click.option(
    "-o",
    "--output",
    type=flags.NEW_FILE,
    required=True,
    help="A page, or JSON if it ends in .json.",
)
@flags.links
@flags.period
def report(
    settings: Settings,
    reads: Sequence[Path],
    congestion: Sequence[Path],
    models: Sequence[Path],
    output: Path,
    links: Path | None,
    period: Days,
) -> None:
    flags.only_with("--congestion", congestion, "--links")
    check_targets(
        [output], [*reads, *congestion, *models, *settings.positions, *filter(None, [links])]
    )
    tables = Tables(reads, congestion, links)
    save_report(period_figures(settings, tables, load_models(models, settings), period), output)


def period_figures(
    settings: Settings,
    tables: Tables,
    models: Mapping[str, Model],
    days: Days,
) -> dict[str, Any]:
    """Raises `InputError`."""
    if not (days.first and days.last and models):
        raise InputError("a report needs --model, --from and --to")
    settings = settings.with_zone_of(models.values())
    earlier = days.with_earlier((days.last - days.first).days + 1)
    (start_ms, end_ms), (before_ms, _) = days.span_ms(settings.zone), earlier.span_ms(settings.zone)
    signposts, models = load_signposts(settings, wall_ms()), models_for(settings, models)
    with Files(settings, wall_ms(), earlier.with_earlier(1)) as files:
        reads, congestion = load_history(settings, files, tables, models, files.hashed_reads)
        layout, samples = settings.layout.under(models), congestion.held(settings.status_table)
        periods = {
            region.name: [
                Period(
                    models[region.name],
                    samples.on(region.segments),
                    span,
                    layout.step_ms,
                    settings.zone,
                )
                for span in ((before_ms, start_ms), (start_ms, end_ms))
            ]
            for region in layout.regions
            if region.name in models
        }
        states: States = {}
        with progress("Replaying", end_ms - before_ms) as show:
            for step in measure(reads, samples, layout):
                messages = messages_for(step, models, states, is_real=not reads.simulated)
                _note(periods, step, messages)
                show(step[0].end_ms - before_ms)
    regions = {}
    for name, both in periods.items():
        before, now = (period.figures(signposts) for period in both)
        if not now["hours_measured"]:
            raise InputError(f"there are no reads {days}")
        change = change_in(*([*own["peak_flows"].values()] for own in (before, now)))
        previous = before if before["hours_measured"] else None
        regions[name] = now | {
            "model_version": models[name].version,
            "peak_flow_change": change,
            "before": previous,
        }
    return {
        "schema": SCHEMA,
        "from": str(days.first),
        "to": str(days.last),
        "before_from": str(earlier.first),
        "timezone": settings.zone.key,
        "regions": regions,
    }


def _note(
    periods: Mapping[str, Sequence[Period]],
    step: Sequence[Measurement],
    messages: Sequence[Message],
) -> None:
    """Give each region's leading window to the period that it ends in."""
    windows = {(own.region, own.window_minutes): own for own in step}
    for name, regional in groupby(messages, itemgetter("region")):
        message = leading(regional)
        measured = windows[name, message["window_minutes"]]
        for period in periods.get(name, ()):
            if period.start_ms < measured.end_ms <= period.end_ms:
                period.note(measured, message)


def save_report(figures: Mapping[str, Any], path: Path) -> None:
    from mfdstream.reports.page import period_page

    is_json = path.suffix.lower() == ".json"
    write_whole(
        path, orjson.dumps(figures, option=orjson.OPT_INDENT_2) if is_json else period_page(figures)
    )
    log.info("wrote the report to %s", path)
