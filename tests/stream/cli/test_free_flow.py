"""Speeds and travel times that come with no free flow."""

import numpy as np
import pandas as pd
import pytest

from mfdvd.labels import Labels
from mfdvd.sensors.free_flow import Amounts, FreeFlowLearner
from rig.command import json_lines, mfdstream
from rig.traffic import START


def test_free_flow_is_the_best_tenth_in_any_pieces_and_no_slip_sets_it():
    speeds = np.array([250.0, *[50.0] * 20, *[20.0] * 79])
    given = np.concatenate([speeds, 3600 / speeds, [7.0]])
    names = ["a"] * 100 + ["b"] * 100 + ["alone"]
    learner = FreeFlowLearner()
    for rows in np.array_split(np.random.default_rng(0).permutation(201), 4):
        segments = Labels.of([names[row] for row in rows])
        learner.add(Amounts(segments, rows < 100, given[rows], np.full(len(rows), np.nan)))
    speed, travel_time = (table for _, table in learner.learnt())
    assert (speed.names, speed.amounts, travel_time.names, travel_time.amounts) == (
        ["a"],
        [50],
        ["b"],
        [72],
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "amount", "size", "delay"),
    [("speed_mph", 20, "speed_limit_kmh", 3.10686), ("travel_time", 250, "fftt", 2.5)],
)
def test_a_table_of_links_gives_it(tmp_path, measure, amount, size, delay):
    files = {
        "reads": f"plate,camera,time\nAB1,c,{START}",
        "congestion": f"road,time,{measure}\na,{START},{amount}",
        "links": f"link,{size}\na,100",
    }
    flags = []
    for name, text in files.items():
        (path := tmp_path / f"{name}.csv").write_text(text)
        flags += [f"--{name}", path]
    assert "give --links" in mfdstream("replay", *flags[:4], status=2).stderr
    (message,) = json_lines(mfdstream("replay", *flags, "--window", 1).stdout)
    assert message["delay"] == pytest.approx(delay, rel=1e-4)


@pytest.mark.slow
def test_a_model_keeps_it_for_a_jammed_hour_and_for_a_worker(tmp_path):
    mfdstream("simulate", "-o", tmp_path, "--days", 2, "--critical-vehicles", 500)
    reads, roads = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("reads", "congestion"))
    roads["speed"] = (30 + pd.factorize(roads["segment"])[0]) / roads["index"]
    hour = [table[table["time"].str.startswith("2026-03-03T08")] for table in (reads, roads)]
    tables = {
        "speeds": roads.drop(columns="index"),
        "hour": hour[0],
        "indices": hour[1].drop(columns="speed"),
    }
    tables["jam"] = hour[1].drop(columns="index")
    path = {name: tmp_path / f"{name}.csv" for name in (*tables, "reads")}
    for name, table in tables.items():
        table.to_csv(path[name], index=False)
    model = tmp_path / "model.json"
    mfdstream(
        "fit", "--reads", path["reads"], "--congestion", path["speeds"], "-o", model, "--window", 10
    )

    def replay(name, *more):
        flags = (
            "--reads",
            path["hour"],
            "--congestion",
            path[name],
            "--window",
            10,
            "--model",
            model,
        )
        return json_lines(mfdstream("replay", *flags, *more).stdout)

    by_speed, true = replay("jam"), replay("indices")
    assert min(m["delay"] for m in true) > 1.3
    assert [m["delay"] for m in by_speed] == pytest.approx([m["delay"] for m in true], rel=0.05)
    assert replay("jam", "--via-kafka") == by_speed
