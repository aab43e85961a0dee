"""Each city's history, its day to judge, and the truth of that day."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from studies.accuracy.cities import BATHTUBS, HISTORY_DAYS, SUMO_CITIES, write_city
from studies.accuracy.days import Days
from studies.accuracy.truth import grid_critical, read_truth, town_critical, true_saturation

ROOT = Path(__file__).parents[3]
SHARED = ROOT.parent / "shared"
# With the critical number of vehicles, or the critical occupancy, that each is published with.
GIVEN = {"ingolstadt": 1400, "i405": 0.106, "grid-city": 5200}
INGOLSTADT_MILD_DAYS = [f"2026-04-{day}" for day in (13, 15, 17, 21)]


@dataclass(frozen=True)
class Case:
    folder: Path
    history: Days
    day: Days
    true: pd.Series
    # The history's days that stay short of the critical point, if only some do.
    mild_days: list
    critical: float


def folder_of(name):
    """Simulate the city if need be, which takes some minutes."""
    folder = SHARED / "data" / name if name in GIVEN else ROOT / ".cache/cities" / name
    if name not in GIVEN and not (folder / "overload/truth.csv").exists():
        write_city(name, folder)
    return folder


def case_of(name, kind):
    folder = folder_of(name)
    if name == "i405":
        files = ([folder / "reads.parquet"], [folder / "congestion.parquet"])
        days = Days.read(*files, "America/Los_Angeles")
        true = true_saturation(read_truth(folder / "truth.csv"), GIVEN[name])
        return Case(folder, days, days, true, [], GIVEN[name])
    parts = [folder / "history", folder / "overload"]
    truth = read_truth(*(part / "truth.csv" for part in parts))
    mild_days = INGOLSTADT_MILD_DAYS if name == "ingolstadt" else []
    if name in GIVEN:
        critical = GIVEN[name]
    elif name in BATHTUBS:
        critical = BATHTUBS[name][0].critical_vehicles
    elif name in SUMO_CITIES:
        critical = grid_critical(truth)
    else:
        critical, mild_days = town_critical(truth), HISTORY_DAYS[::2]
    true = true_saturation(read_truth(parts[1] / "truth.csv"), critical)
    return Case(folder, *(Days.of(part, kind=kind) for part in parts), true, mild_days, critical)
