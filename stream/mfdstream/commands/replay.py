"""The output messages for files, computed on the spot."""

import logging
import sys
from collections.abc import Mapping

import orjson

from mfdstream.config.settings import Settings
from mfdstream.inputs.files.histories import SpooledCongestion, SpooledHashedReads
from mfdstream.runtime.terminal import progress
from mfdvd.measuring.history import measure
from mfdvd.model import Model
from mfdvd.output.alerts import Alerts
from mfdvd.output.message import States, messages_for

log = logging.getLogger(__name__)


def replay(
    settings: Settings,
    reads: SpooledHashedReads,
    congestion: SpooledCongestion,
    models: Mapping[str, Model],
    *,
    alerts: bool = False,
) -> None:
    states: States = {}
    alerter = Alerts(settings.layout.window_minutes, settings.alert_hold_ms)
    first_ms, last_ms = reads.spool.span_ms
    samples, written = congestion.held(settings.status_table), 0
    with progress("Replaying", last_ms - first_ms, writes_stdout=True) as show:
        for step in measure(reads, samples, settings.layout.under(models)):
            messages = messages_for(step, models, states)
            for message in alerter.after(messages) if alerts else messages:
                sys.stdout.buffer.write(orjson.dumps(message, option=orjson.OPT_APPEND_NEWLINE))
                written += 1
            show(step[0].end_ms - first_ms)
    sys.stdout.buffer.flush()
    log.info("wrote %s %s", f"{written:,}", "alerts" if alerts else "messages")
