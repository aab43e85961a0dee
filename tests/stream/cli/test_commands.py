import os
import pty
import subprocess
from contextlib import suppress

import orjson
import pandas as pd
import pytest
from redis import Redis

from mfdstream.services.embedded import free_port
from rig.command import json_lines, mfdstream, running
from rig.traffic import model

pytestmark = pytest.mark.slow

KEY = {"MFDSTREAM_PLATE_KEY": "a secret for these tests"}


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    mfdstream("simulate", "-o", folder, "--days", 3, "--critical-vehicles", 1000)
    return folder


def inputs(folder, kind="csv"):
    return "--reads", folder / f"reads.{kind}", "--congestion", folder / f"congestion.{kind}"


def test_a_fitted_model_gives_ratios(city, tmp_path):
    said = mfdstream("fit", *inputs(city), "-o", tmp_path / "model.json", "--window", 10).stderr
    curve = orjson.loads((tmp_path / "model.json").read_bytes())["windows"]["10"]
    assert len(curve["tau0"]) == 4
    assert f"V* {curve['critical_volume']:,.0f}" in said

    replayed = mfdstream("replay", *inputs(city), "--model", tmp_path / "model.json").stdout
    messages = json_lines(replayed)
    # Three days are too few to confirm the peak.
    short = [m for m in messages if m["flags"] == ["extrapolated", "provisional_model"]]
    assert len(short) > 4000
    assert all(m["ratio"] == m["volume_adjusted"] / curve["critical_volume"] for m in short)
    assert all("no_model" in m["flags"] for m in messages if m["window_minutes"] == 60)


@pytest.mark.parametrize("kind", ["jsonl", "parquet"])
def test_a_simulated_city_is_the_same_in_every_format(city, tmp_path, kind):
    mfdstream(
        "simulate", "-o", tmp_path, "--days", 3, "--critical-vehicles", 1000, "--format", kind
    )
    ours, csv = (
        mfdstream("replay", *files).stdout for files in (inputs(tmp_path, kind), inputs(city))
    )
    assert ours == csv != ""


def test_the_true_state_is_written_for_every_minute(city):
    truth = pd.read_csv(city / "truth.csv")
    assert (list(truth), len(truth)) == (["time", "vehicles", "trips_ended"], 3 * 1440)


def test_progress_shows_on_a_terminal_and_not_in_a_pipe(city):
    assert "Replaying" not in mfdstream("replay", *inputs(city)).stderr
    ours, theirs = pty.openpty()
    shown = b""
    with running(
        "replay", *inputs(city), stdout=subprocess.DEVNULL, stderr=theirs, env={"TERM": "xterm"}
    ):
        os.close(theirs)
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert b"Replaying" in shown


@pytest.mark.parametrize(
    ("line", "status", "reason"),
    [
        ("replay --reads nowhere.csv", 2, "'nowhere.csv' does not exist"),
        ("replay --reads {reads} --windw 5", 2, "No such option"),
        ("replay --reads {reads} --step soon", 2, "not a valid integer"),
        ("replay --reads {reads} --timezone Mars", 2, "not a zone name"),
        ("replay --reads {reads} --model {reads}", 2, "not a valid model"),
        ("replay --reads {city}/truth.csv", 2, "lacks these columns: plate, camera"),
        ("fit --reads {reads} --congestion {city}/congestion.csv -o no/m.json", 2, "no folder no"),
        ("simulate -o {city}", 2, "give --force"),
        ("send --reads {reads}", 2, "give --broker"),
        ("publish {reads} --broker {closed}", 2, "not a valid model"),
        ("publish {model} --broker {closed}", 1, "cannot reach Kafka at {closed}"),
        ("tail --broker {closed}", 1, "cannot reach Kafka at {closed}"),
        ("run --broker {closed} --redis redis://me:12/hunter2@{closed}", 2, "percent-encoded"),
        ("run redis://:hunter2@{closed}", 2, "redis://***@{closed}"),
        ("run --broker {closed} --redis {closed}", 2, "must be a URL"),
    ],
)
def test_a_failure_is_one_clear_line(city, tmp_path, line, status, reason):
    (tmp_path / "model.json").write_bytes(model(100))
    names = {"city": city, "reads": city / "reads.csv", "model": tmp_path / "model.json"}
    names["closed"] = f"127.0.0.1:{free_port()}"
    done = mfdstream(*(word.format(**names) for word in line.split()), status=status, env=KEY)
    *before, error = done.stderr.splitlines()
    assert error.startswith("error: ")
    assert reason.format(**names) in error
    assert all("started an embedded" in said for said in before)
    assert done.stdout == ""
    assert "hunter2" not in done.stderr


def test_a_shared_redis_needs_the_plate_key(redis_url):
    assert "MFDSTREAM_PLATE_KEY" in mfdstream("run", "--redis", redis_url, status=2).stderr


def test_a_redis_that_evicts_is_refused(redis_url):
    with Redis.from_url(redis_url) as redis:
        redis.config_set("maxmemory-policy", "volatile-lru")
        try:
            done = mfdstream("run", "--redis", redis_url, status=1, env=KEY)
        finally:
            redis.config_set("maxmemory-policy", "noeviction")
    assert "must be noeviction" in done.stderr
