"""The flags of `mfdstream publish`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from mfdstream.cli import flags
from mfdstream.cli.shared import run_to_the_end

if TYPE_CHECKING:
    from mfdstream.config.settings import Settings


@click.command()
@click.argument("file", type=flags.FILE)
@flags.broker
@flags.with_settings
def publish(settings: Settings, file: Path) -> None:
    """Make a model the current one. To roll back, publish the old file."""
    from mfdstream.commands.publish import publish
    from mfdstream.inputs.files.models import load_model

    run_to_the_end(publish(settings, load_model(file)))
