"""Write a simulated city's reads, congestion and true state."""

import logging
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from mfdstream.errors import InputError
from mfdstream.runtime.terminal import progress
from mfdvd.simulation.bathtub import City, simulate
from mfdvd.simulation.faults import FaultHours, with_faults

log = logging.getLogger(__name__)

_TABLES = ("reads", "congestion", "truth")


def write_city(
    city: City,
    first_day: date,
    days: int,
    faults: Sequence[str],
    hours: FaultHours,
    folder: Path,
    kind: str,
    *,
    force: bool,
) -> None:
    paths = [folder / f"{name}.{kind}" for name in _TABLES]
    if not force and (taken := [path for path in paths if path.exists()]):
        raise InputError(f"{taken[0]} exists; give --force to replace it")
    folder.mkdir(parents=True, exist_ok=True)
    with progress("Simulating", 1 + len(paths)) as show:
        simulation = with_faults(
            simulate(city, first_day, days, hours.zone), faults, hours, city.seed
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
        f"wrote {len(reads):,} simulated reads to {folder}; at most "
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
