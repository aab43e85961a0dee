"""The output messages for files, computed on the spot."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import click
import orjson

from mfdstream.cli import flags
from mfdstream.config.days import Days
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.files.histories import SpooledCongestion, SpooledHashedReads, SpooledReads
from mfdstream.inputs.files.load import Files
from mfdstream.inputs.files.models import load_models
from mfdstream.inputs.files.positions import load_signposts
from mfdstream.inputs.files.tables import Tables, load_sizes, settle_free_flow
from mfdstream.inputs.formats.sources import Table
from mfdstream.runtime.clock import wall_ms
from mfdstream.runtime.tasks import run_to_the_end
from mfdstream.runtime.terminal import progress
from mfdvd.model import Model
from mfdvd.output.alerts import Alert, Alerts
from mfdvd.output.message import Message
from mfdvd.output.replay import replayed, replayed_alerts
from mfdvd.timebase import from_rfc3339, rfc3339

log = logging.getLogger(__name__)


_Reads = TypeVar("_Reads", SpooledReads, SpooledHashedReads)
_Steps = Iterable[Sequence[Message | Alert]]


@flags.command(
    "extra_alerts", "positions", *flags.MEASURING, "grace", *flags.OWN_DAYS, *flags.READING_FILES
)
@flags.reads()
@flags.congestion(required=False)
@flags.models
@flags.links
@click.option("--via-kafka", is_flag=True, help="Go through embedded Kafka, a worker and Redis.")
@flags.alerts
@flags.period
def replay(
    settings: Settings,
    reads: Sequence[Path],
    congestion: Sequence[Path],
    models: Sequence[Path],
    links: Path | None,
    via_kafka: bool,
    alerts: bool,
    period: Days,
) -> None:
    if via_kafka and (alerts or any(period)):
        raise InputError("give --via-kafka, or else --alerts, --from and --to, not both")
    flags.only_with("--via-kafka", via_kafka, "--grace")
    flags.only_with("--alerts", alerts, "--extra-alert", "--positions")
    flags.only_with("--model", models, "--holiday", "--workday")
    flags.only_with("--congestion", congestion, "--links")
    by_region = load_models(models, settings)
    if models and not by_region:
        raise InputError(f"{models[0]} holds no model, which would end in .json")
    tables = Tables(reads, congestion, links)
    if via_kafka:
        from mfdstream.cli.in_process import replay_via_kafka  # It brings the worker.

        with Files(settings, wall_ms()) as files:
            history = load_history(settings, files, tables, by_region, files.reads)
            run_to_the_end(replay_via_kafka(settings, *history, by_region))
        return
    with replaying(settings, tables, by_region, period, alerts=alerts) as (steps, span_ms):
        written = 0
        with progress("Replaying", span_ms[1] - span_ms[0], writes_stdout=True) as show:
            for records in steps:
                sys.stdout.buffer.writelines(
                    orjson.dumps(own, option=orjson.OPT_APPEND_NEWLINE) for own in records
                )
                written += len(records)
                show(from_rfc3339(records[0]["window_end"]) - span_ms[0])
        sys.stdout.buffer.flush()
        log.info("wrote %s %s", f"{written:,}", "alerts" if alerts else "messages")


@contextmanager
def replaying(
    settings: Settings,
    tables: Tables,
    models: Mapping[str, Model],
    days: Days,
    *,
    alerts: bool = False,
) -> Iterator[tuple[_Steps, tuple[int, int]]]:
    """Yield each step's messages or alerts, and the span of the reads. Raises `InputError`."""
    settings = settings.with_zone_of(models.values() if any(days) else ())
    # The day before is replayed too, but only so that the first windows are whole.
    with Files(settings, wall_ms(), days.with_earlier(1)) as files:
        reads, congestion = load_history(settings, files, tables, models, files.hashed_reads)
        samples, layout = congestion.held(settings.status_table), settings.layout
        inputs = reads, samples, layout, models_for(settings, models)
        steps: _Steps
        if alerts:
            alerter = Alerts(layout.window_minutes, settings.alert_hold_ms, settings.extra_alerts)
            signposts = load_signposts(settings, wall_ms())
            steps = replayed_alerts(*inputs, alerter, signposts, is_real=not reads.simulated)
        else:
            steps = replayed(*inputs, is_real=not reads.simulated)
        span_ms, (start_ms, _) = reads.spool.span_ms, days.span_ms(settings.zone)
        if span_ms[1] < start_ms:
            raise InputError(f"there are no reads {days}")
        start = rfc3339(start_ms)
        yield (step for step in steps if step and step[0]["window_end"] > start), span_ms


def load_history(
    settings: Settings,
    files: Files,
    tables: Tables,
    models: Mapping[str, Model],
    load_reads: Callable[[Sequence[Table]], _Reads],
) -> tuple[_Reads, SpooledCongestion]:
    """Raises `InputError`."""
    free_flow = load_sizes(files, tables.links).free_flow
    settle_free_flow(congestion := files.congestion(tables.congestion), free_flow, models.values())
    reads = load_reads(tables.reads)
    files.require_names(settings.layout.regions, models)
    return reads, congestion


def models_for(settings: Settings, models: Mapping[str, Model]) -> dict[str, Model]:
    if settings.timezone:
        for mismatch in filter(None, map(settings.zone_mismatch, models.values())):
            log.warning("%s", mismatch)
    return settings.with_own_days(models)
