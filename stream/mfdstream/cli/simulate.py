"""The flags of `mfdstream simulate`."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mfdstream.cli import flags
from mfdstream.errors import InputError

if TYPE_CHECKING:
    from mfdstream.config.settings import Settings

# Those of mfdvd.simulation.faults, which is too slow to import for --help.
FAULTS = (
    "rain",
    "weak-cameras",
    "unread",
    "misreads",
    "every-frame",
    "babbling",
    "wrong-clock",
    "frozen-feed",
    "no-feed",
)


@click.command(cls=flags.GroupedCommand, context_settings={"show_default": True})
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="The folder to write.",
)
@click.option("--days", type=click.IntRange(1, 366), default=5, help="How many days.")
@click.option(
    "--start", type=click.DateTime(["%Y-%m-%d"]), default="2026-03-02", help="The first day."
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, help="The same seed gives the same city."
)
@click.option(
    "--critical-vehicles",
    type=click.IntRange(10, 1_000_000),
    default=2000,
    help="Trips end fastest with this many on the road.",
)
@click.option("--cameras", type=click.IntRange(1, 100_000), default=60, help="How many cameras.")
@click.option(
    "--segments", type=click.IntRange(1, 100_000), default=40, help="How many road segments."
)
@click.option(
    "--demand",
    type=click.FloatRange(0.1, 3),
    default=1.1,
    help="From about 1.1, some peaks pass the critical point.",
)
@click.option(
    "--format",
    "kind",
    type=click.Choice(["csv", "jsonl", "parquet"]),
    default="csv",
    help="The kind of file.",
)
@click.option(
    "--fault",
    "faults",
    type=click.Choice(FAULTS),
    multiple=True,
    help="Make the cameras or the feed misbehave; repeatable.",
)
@click.option(
    "--fault-hours",
    type=click.FloatRange(0, 24),
    nargs=2,
    default=(6, 24),
    metavar="FROM UNTIL",
    help="The local hours of each day in which they do.",
)
@click.option("--force", is_flag=True, help="Replace files that are there.")
@flags.timezone
@flags.with_settings
def simulate(
    settings: Settings,
    output: Path,
    days: int,
    start: datetime,
    seed: int,
    critical_vehicles: int,
    cameras: int,
    segments: int,
    demand: float,
    kind: str,
    faults: Sequence[str],
    fault_hours: tuple[float, float],
    force: bool,
) -> None:
    """Write a simulated city's reads, congestion and true state."""
    from mfdstream.commands.simulate import write_city
    from mfdvd.simulation.bathtub import City
    from mfdvd.simulation.faults import FaultHours

    flags.only_with("--fault", faults, "--fault-hours")
    city = City(critical_vehicles, cameras, segments, demand, seed)
    if fault_hours[0] >= fault_hours[1]:
        raise InputError("--fault-hours takes the earlier hour first, as in 6 24")
    hours = FaultHours(*fault_hours, settings.zone)
    write_city(city, start.date(), days, faults, hours, output, kind, force=force)
