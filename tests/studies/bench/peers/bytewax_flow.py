"""Run a Bytewax dataflow as in production: with recovery, and a snapshot every ten seconds."""

from datetime import timedelta
from pathlib import Path

import bytewax.operators as op
from bytewax.connectors.kafka import KafkaSink, KafkaSinkMessage
from bytewax.recovery import RecoveryConfig, init_db_dir
from bytewax.run import cli_main
from job import BROKER, FOLDER, SINK


def run(flow, messages):
    records = op.map("to_record", messages, lambda text: KafkaSinkMessage(None, text))
    op.output("publish", records, KafkaSink([BROKER], SINK))
    init_db_dir(Path(FOLDER), 1)
    recovery = RecoveryConfig(Path(FOLDER), timedelta(0))
    cli_main(flow, epoch_interval=timedelta(seconds=10), recovery_config=recovery)
