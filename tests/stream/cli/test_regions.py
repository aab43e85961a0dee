"""`regions` on simulated towns, whose trips come in by roads that we know."""

import re
import tomllib
from dataclasses import replace

import pandas as pd
import pytest

from mfdvd.simulation.bathtub import City, simulate
from mfdvd.timebase import HOUR_MS
from rig.bathtub import MONDAY, UTC
from rig.command import json_lines, mfdstream


def town(name, city, hours_later=0):
    """Trips that are first read at cam-1 or cam-7 have passed a gate just before."""
    run = simulate(city, MONDAY, 2, UTC)
    columns = {"plate": run.reads.plates.tolist(), "camera": run.reads.cameras.tolist()}
    reads = pd.DataFrame(columns | {"time": run.reads.times_ms})
    gap = reads.groupby("plate")["time"].diff()
    firsts = reads[~(gap < HOUR_MS) & reads["camera"].isin(["cam-1", "cam-7"])]
    gates = firsts.assign(camera="gate-" + firsts["camera"], time=firsts["time"] - 40_000)
    tables = pd.concat([reads, gates]), run.congestion.rename(columns={"time_ms": "time"})
    for table in tables:
        table["time"] += hours_later * HOUR_MS
        for column in {"plate", "camera", "segment"}.intersection(table):
            table[column] = name + table[column].astype(str)
    return tables


def files_of(folder, *towns):
    for name, tables in zip(("reads", "congestion"), zip(*towns, strict=True), strict=True):
        pd.concat(tables).to_parquet(folder / f"{name}.parquet", index=False)
    files = ("--reads", folder / "reads.parquet", "--congestion", folder / "congestion.parquet")
    return (*files, "--timezone", "UTC", "--window", 10, "--step", 600)


@pytest.mark.slow
def test_two_towns_that_jam_at_different_times_are_two_regions_that_work_as_they_are(tmp_path):
    city = City(critical_vehicles=500, cameras=42, segments=10, demand=1.15)
    files = files_of(tmp_path, town('A"', city), town("B", replace(city, seed=1), 2))
    (places := tmp_path / "places.csv").write_text("camera,lon,lat\nBcam-1,11,48\nBcam-2,11.1,48")
    config = tmp_path / "regions.toml"
    said = mfdstream("regions", *files, "--positions", places, "-o", config).stderr
    regions = tomllib.loads(config.read_text())["regions"]
    assert [{name[0] for names in own.values() for name in names} for own in regions.values()] == [
        {"A"},
        {"B"},
    ]
    # Each of the simulated roads has six cameras in a row.
    firsts = [f"Bcam-{n}" for n in range(13, 42, 6)]
    assert regions["region-2"]["gates"] == [*firsts, "Bgate-cam-1", "Bgate-cam-7"]
    assert len(regions["region-2"]["segments"]) == 10
    assert said.count("It tipped on 2 of ") == 2
    assert re.search(r"cameras see, [5-8]\d% begin at a gate", said)
    assert config.with_suffix(".png").read_bytes().startswith(b"\x89PNG")

    files = (*files, "--config", config)
    mfdstream("fit", *files, "--all-regions", "-o", tmp_path / "models")
    messages = json_lines(mfdstream("replay", *files, "--model", tmp_path / "models").stdout)
    limited = {own["region"] for own in messages if own["inflow_limit"]}
    assert limited == set(regions)


def test_a_small_town_is_one_region_and_is_told_that_its_sensors_are_few(tmp_path):
    files = files_of(tmp_path, town("", City(critical_vehicles=300, cameras=12, demand=1.15)))
    said = mfdstream("regions", *files, "-o", tmp_path / "regions.toml").stderr
    (region,) = tomllib.loads((tmp_path / "regions.toml").read_text())["regions"].values()
    assert len(region["cameras"]) == 14
    assert "its sensors are too few" in said


def test_a_group_that_cannot_be_fitted_joins_another(tmp_path):
    # All of this city jams as one, so a trial region is left with no segment.
    mfdstream("simulate", "-o", tmp_path, "--critical-vehicles", 1000, "--format", "parquet")
    files = ("--reads", tmp_path / "reads.parquet", "--congestion", tmp_path / "congestion.parquet")
    mfdstream("regions", *files, "--timezone", "UTC", "-o", tmp_path / "regions.toml")
    regions = tomllib.loads((tmp_path / "regions.toml").read_text())["regions"].values()
    assert sum(len(region["cameras"]) for region in regions) == 60
    assert all(region["segments"] for region in regions)
