"""The output messages for files, computed on the spot."""

import logging
import sys
from collections.abc import Iterator, Mapping

import orjson

from mfdstream.config.settings import Settings
from mfdstream.inputs.files.histories import SpooledCongestion, SpooledHashedReads
from mfdstream.runtime.terminal import progress
from mfdvd.model import Model
from mfdvd.output.alerts import Alerts
from mfdvd.output.message import Message
from mfdvd.output.replay import replayed
from mfdvd.timebase import from_rfc3339

log = logging.getLogger(__name__)


def messages_of(
    settings: Settings,
    reads: SpooledHashedReads,
    congestion: SpooledCongestion,
    models: Mapping[str, Model],
) -> Iterator[list[Message]]:
    """Yield those of each step."""
    samples = congestion.held(settings.status_table)
    if settings.timezone:
        for mismatch in filter(None, map(settings.zone_mismatch, models.values())):
            log.warning("%s", mismatch)
    models = settings.with_own_days(models)
    return replayed(reads, samples, settings.layout, models, is_real=not reads.simulated)


def replay(
    settings: Settings,
    reads: SpooledHashedReads,
    congestion: SpooledCongestion,
    models: Mapping[str, Model],
    *,
    alerts: bool = False,
) -> None:
    alerter = Alerts(settings.layout.window_minutes, settings.alert_hold_ms, settings.extra_alerts)
    (first_ms, last_ms), written = reads.spool.span_ms, 0
    with progress("Replaying", last_ms - first_ms, writes_stdout=True) as show:
        for messages in messages_of(settings, reads, congestion, models):
            for message in alerter.after(messages) if alerts else messages:
                sys.stdout.buffer.write(orjson.dumps(message, option=orjson.OPT_APPEND_NEWLINE))
                written += 1
            show(from_rfc3339(messages[0]["window_end"]) - first_ms)
    sys.stdout.buffer.flush()
    log.info("wrote %s %s", f"{written:,}", "alerts" if alerts else "messages")
