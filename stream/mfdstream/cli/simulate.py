"""Write a simulated city's reads, congestion and true state."""

import logging
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import click
import numpy as np
import pandas as pd

from mfdstream.cli import flags
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.runtime.terminal import progress
from mfdvd.simulation import bathtub
from mfdvd.simulation.faults import FAULTS, FaultHours, with_faults

log = logging.getLogger(__name__)

_TABLES = ("reads", "congestion", "truth")


@flags.command("timezone")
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
    flags.only_with("--fault", faults, "--fault-hours")
    city = bathtub.City(critical_vehicles, cameras, segments, demand, seed)
    if fault_hours[0] >= fault_hours[1]:
        raise InputError("--fault-hours takes the earlier hour first, as in 6 24")
    hours = FaultHours(*fault_hours, settings.zone)
    paths = [output / f"{name}.{kind}" for name in _TABLES]
    if not force and (taken := [path for path in paths if path.exists()]):
        raise InputError(f"{taken[0]} exists; give --force to replace it")
    output.mkdir(parents=True, exist_ok=True)
    with progress("Simulating", 1 + len(paths)) as show:
        simulation = with_faults(
            bathtub.simulate(city, start.date(), days, hours.zone), faults, hours, city.seed
        )
        reads = simulation.reads
        columns = {"plate": reads.plates.tolist(), "camera": reads.cameras.tolist()}
        tables = (
            pd.DataFrame(columns).assign(time_ms=reads.times_ms),
            simulation.congestion,
            simulation.truth,
        )
        for done, (table, path) in enumerate(zip(tables, paths, strict=True), start=1):
            show(done)
            _write(table.rename(columns={"time_ms": "time"}), path)
    log.info(
        f"wrote {len(reads):,} simulated reads to {output}; at most "
        f"{simulation.truth['vehicles'].max():,} vehicles were on the road, and "
        f"{city.critical_vehicles:,} is the critical number"
    )


def _write(table: pd.DataFrame, path: Path) -> None:
    times = table["time"].to_numpy().astype("datetime64[ms]")
    if path.suffix == ".parquet":
        table.assign(time=pd.to_datetime(times, utc=True)).to_parquet(path, index=False)
        return
    table = table.assign(time=np.datetime_as_string(times, unit="s", timezone="UTC"))
    if path.suffix == ".csv":
        table.to_csv(path, index=False)
    else:
        table.to_json(path, orient="records", lines=True)
