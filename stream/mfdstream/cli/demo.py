"""The flags of `mfdstream demo`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from mfdstream.cli import flags
from mfdstream.runtime.tasks import run_until_signal

if TYPE_CHECKING:
    from mfdstream.config.settings import Settings


@click.command(cls=flags.GroupedCommand)
@click.option(
    "--seconds",
    type=click.FloatRange(0, 86_400),
    default=90,
    show_default=True,
    metavar="N",
    help="How long the rush hour takes to play.",
)
@flags.serving("Serve the page here.  [default: any free port]")
@flags.window
@flags.step
@flags.grace
@flags.timezone
@flags.with_settings
def demo(settings: Settings, seconds: float) -> None:
    """Play a simulated rush hour through the real pipeline."""
    from mfdstream.commands.demo import demo

    run_until_signal(demo(settings, seconds))
