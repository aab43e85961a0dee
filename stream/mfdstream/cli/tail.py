"""The flags of `mfdstream tail`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from mfdstream.cli import flags
from mfdstream.runtime.tasks import run_until_signal

if TYPE_CHECKING:
    from mfdstream.config.settings import Settings


@click.command()
@flags.broker
@click.option("--from-start", is_flag=True, help="Begin with the oldest message.")
@flags.alerts
@flags.with_settings
def tail(settings: Settings, from_start: bool, alerts: bool) -> None:
    """Print the output topic as JSON Lines, until Ctrl-C."""
    from mfdstream.commands.tail import tail

    topic = settings.topics.alerts if alerts else settings.topics.ratios
    run_until_signal(tail(settings, topic, from_start=from_start))
