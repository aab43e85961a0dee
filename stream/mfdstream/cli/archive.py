"""Run the archive's keeper."""

from pathlib import Path

import click

from mfdstream.archive.folder import Folder
from mfdstream.archive.keeper import Keeper
from mfdstream.cli import flags
from mfdstream.config.security import plate_key
from mfdstream.config.settings import Settings
from mfdstream.runtime.clock import wall_ms
from mfdstream.runtime.tasks import run_to_the_end, run_until_signal


@flags.command("broker", "registry", *flags.READING)
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="The folder, which gets reads/, congestion/, ratios/ and alerts/.",
)
@click.option(
    "--keep",
    type=click.IntRange(1, 36_500),
    default=35,
    metavar="DAYS",
    help="Delete older days.",
)
@click.option("--once", is_flag=True, help="Stop at the topics' end.")
def archive(settings: Settings, output: Path, keep: int, once: bool) -> None:
    """Plates become pseudonyms."""
    _ = settings.broker_address
    keeper = Keeper(settings, Folder(output), plate_key(), keep, wall_ms)
    (run_to_the_end if once else run_until_signal)(keeper.run(once=once))
