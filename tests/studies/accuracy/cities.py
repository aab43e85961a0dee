"""The simulated cities, each with eight workdays of history and one overloaded day."""

import tempfile
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mfdvd.congestion.samples import STATUS_BOUNDS, STATUSES
from mfdvd.simulation.bathtub import City, simulate
from studies.accuracy.street_city import StreetCity, Town
from studies.accuracy.streets import Blocks, Rings
from studies.accuracy.sumo_city import Grid, congestion_index, free_flow_seconds, simulate_day

HISTORY_DAYS = [date(2026, 3, day) for day in (2, 3, 4, 5, 6, 9, 10, 11)]
OVERLOAD_DAY = date(2026, 3, 12)
LATER_DAYS = [date(2026, 3, day) for day in (13, 16, 17, 18, 19, 20, 23, 24)]

# Each day's demand in the morning and the evening, as a share of the highest that clears.
MILD = [(0.88, 0.92), (1.0, 0.95), (0.85, 0.9), (0.96, 1.02), (0.9, 0.84), (0.8, 0.86)]
MILD += [(0.98, 0.93), (0.92, 0.9)]
GRIDLOCKS = [*MILD[:2], (0.9, 1.17), *MILD[3:5], (1.14, 0.9), MILD[6], (0.95, 1.22)]
OVERLOAD = (1.07, 1.2)

SUMO_CITIES = {
    "sumo-6x6": (Grid(6, 6, 500, 11_500, 0.4, seed=1), GRIDLOCKS),
    "sumo-8x7": (Grid(8, 7, 400, 14_400, 0.25, seed=2), GRIDLOCKS),
    "sumo-7x7": (Grid(7, 7, 800, 14_000, 0.35, speed=13.9, seed=3), MILD),
    "sumo-12x12": (Grid(12, 12, 600, 26_000, 0.3, seed=4), GRIDLOCKS),
    "sumo-9x9": (Grid(9, 9, 300, 17_500, 0.2, seed=5), MILD),
    "sumo-5x8": (Grid(5, 8, 600, 10_500, 0.5, seed=6), GRIDLOCKS),
}
# Irregular cities. These shaped the method.
TOWNS = {
    "river": Town(Blocks(15, 12, 170, river=True), 50, 0.4, seed=11),
    "rings": Town(Rings(9, 18, 150), 45, 0.3, seed=12),
    "old-town": Town(Blocks(16, 15, 110), 60, 0.6, seed=13),
    "suburb": Town(Blocks(13, 10, 280), 35, 0.15, seed=14),
}
# These were put aside until the method was settled. Never tune on them.
HELD_OUT_TOWNS = {
    # Berlin-Adlershof, from OpenStreetMap.
    "adlershof": Town("tools/game/DRT/osm.net.xml", 55, 0.4, seed=21),
    "long-town": Town(Blocks(22, 8, 190), 45, 0.3, seed=22),
    "wheel": Town(Rings(11, 22, 120), 60, 0.5, seed=23),
    "bridges": Town(Blocks(13, 15, 210, river=True), 40, 0.25, seed=24),
}
# As a share of the town's capacity. Every other day is mild.
TOWN_DEMAND = [(0.8, 0.85), (1.15, 1.0), (0.86, 0.8), (1.05, 0.95), (0.78, 0.88), (1.0, 1.17)]
TOWN_DEMAND += [(0.84, 0.83), (0.93, 0.97), (1.2, 1.3)]
LATER_DEMAND = (0.8, 1.2)
# The city, and each day's demand.
BATHTUBS = {
    "bathtub-small": (City(600, 30, 25, seed=1), [1.0, 1.04, 0.97, 1.05, 1.0, 0.95, 1.03, 1.0]),
    "bathtub-large": (City(6000, 200, 150, seed=2), [1.0, 1.2, 0.97, 1.04, 1.3, 0.95, 1.03, 1.0]),
}


def write_city(name, folder):
    """Lay the files out as `../shared/data/grid-city` is."""
    folder.mkdir(parents=True, exist_ok=True)
    if name in BATHTUBS:
        days = _bathtub_days(*BATHTUBS[name])
    elif name in SUMO_CITIES:
        days = _with_indices(_grid_days(*SUMO_CITIES[name]))
    else:
        days = _with_indices(_town_days((TOWNS | HELD_OUT_TOWNS)[name], folder))
    _write_days(days[:-1], folder / "history")
    _write_days(days[-1:], folder / "overload")


def write_later_days(name, folder):
    """Give a town eight more workdays, on which each peak is drawn anew."""
    import sumo

    town = (TOWNS | HELD_OUT_TOWNS)[name]
    demands = np.random.default_rng(town.seed).uniform(*LATER_DEMAND, (len(LATER_DAYS), 2))
    with tempfile.TemporaryDirectory() as scratch:
        city = StreetCity(town, Path(scratch), Path(sumo.SUMO_HOME))
        days = list(map(city.day, LATER_DAYS, demands))
    _write_days(_with_indices(days), folder)


def _write_days(days, folder):
    reads, congestion, truth = map(pd.concat, zip(*days, strict=True))
    folder.mkdir(parents=True, exist_ok=True)
    reads.to_parquet(folder / "reads.parquet", index=False)
    congestion.to_parquet(folder / "congestion-index.parquet", index=False)
    status = np.array(STATUSES)[np.digitize(congestion.pop("index"), STATUS_BOUNDS)]
    congestion.assign(status=status).to_parquet(folder / "congestion-status.parquet", index=False)
    truth.to_csv(folder / "truth.csv", index=False)


def _grid_days(grid, history):
    import sumo

    tools = Path(sumo.SUMO_HOME) / "bin"
    plan = zip([*HISTORY_DAYS, OVERLOAD_DAY], [*history, OVERLOAD], strict=True)
    return [simulate_day(grid, day, demand, tools) for day, demand in plan]


def _town_days(town, folder):
    import sumo

    with tempfile.TemporaryDirectory() as scratch:
        city = StreetCity(town, Path(scratch), Path(sumo.SUMO_HOME))
        links = city.links.assign(free_flow_seconds=city.links["length_m"] / city.links["speed"])
        links.drop(columns=["speed", "x", "y"]).round(1).to_csv(folder / "links.csv")
        return list(map(city.day, [*HISTORY_DAYS, OVERLOAD_DAY], TOWN_DEMAND))


def _with_indices(days):
    free_flow = free_flow_seconds(pd.concat(day[1] for day in days[:-1]))
    for _, links, _ in days:
        links["index"] = congestion_index(links, free_flow)
        del links["seconds"]
    return days


def _bathtub_days(city, history):
    days = []
    for day, demand in zip([*HISTORY_DAYS, OVERLOAD_DAY], [*history, 1.15], strict=True):
        run = simulate(City(**vars(city) | {"demand": demand}), day, 1, ZoneInfo("UTC"))
        reads = {"plate": run.reads.plates.tolist(), "camera": run.reads.cameras.tolist()}
        reads = pd.DataFrame(reads | {"time_ms": run.reads.times_ms})
        tables = [reads, run.congestion, run.truth]
        for table in tables:
            table["time"] = pd.to_datetime(table.pop("time_ms"), unit="ms", utc=True)
        days.append(tables)
    return days
