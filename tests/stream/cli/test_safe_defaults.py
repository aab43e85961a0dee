"""What the commands refuse or flag when they are told no more than they must be."""

import re

import pandas as pd
import pytest

from mfdstream.services.embedded import free_port
from rig.command import json_lines, mfdstream
from rig.traffic import model

LONG_ENOUGH = "sixteen-or-more-"


@pytest.fixture(scope="module")
def shanghai(tmp_path_factory):
    """Two simulated days, whose times have their zone."""
    folder = tmp_path_factory.mktemp("shanghai")
    size = ("--critical-vehicles", 300, "--cameras", 12, "--days", 2)
    mfdstream("simulate", "-o", folder, "--timezone", "Asia/Shanghai", *size)
    return folder


@pytest.mark.parametrize(
    "command", ["replay", "inspect", "fit -o {folder}/m.json", "send --broker a:1"]
)
def test_times_with_no_zone_make_a_command_ask(tmp_path, command):
    (path := tmp_path / "reads.csv").write_text("plate,camera,time\nA1,c,2026-03-02 08:00:10\n")
    done = mfdstream(*command.format(folder=tmp_path).split(), "--reads", path, status=2)
    assert "reads.csv has times with no zone; name their zone, as in --timezone" in done.stderr


def test_fit_asks_for_the_zone_if_the_quiet_hours_are_not_at_night_in_utc(shanghai, tmp_path):
    fit = ("fit", "--reads", shanghai / "reads.csv", "-o", tmp_path / "model.json")
    assert "which is not at night; give the city's zone" in mfdstream(*fit, status=2).stderr


def test_a_simulated_model_is_flagged_on_real_plates_only(shanghai, tmp_path):
    path, files = tmp_path / "model.json", ("--congestion", shanghai / "congestion.csv")
    files += ("--timezone", "Asia/Shanghai", "--window", 10, "--step", 600)
    mfdstream("fit", "--reads", shanghai / "reads.csv", *files, "-o", path)
    reads = pd.read_csv(shanghai / "reads.csv")
    reads.assign(plate="B" + reads["plate"].str[3:]).to_csv(tmp_path / "reads.csv", index=False)
    for folder, flagged in ((shanghai, False), (tmp_path, True)):
        said = mfdstream("replay", "--reads", folder / "reads.csv", *files, "--model", path).stdout
        assert {"simulated_model" in m["flags"] for m in json_lines(said)} == {flagged}


@pytest.mark.parametrize(
    ("line", "env", "reason"),
    [
        ("run --redis redis://{closed}", {"PLATE_KEY": "a"}, "PLATE_KEY could be guessed"),
        ("run --port 0", {"HTTP_TOKEN": "1"}, "HTTP_TOKEN could be guessed"),
        ("run --port 0 --trial", {"WEBHOOK_TOKEN": "1"}, "WEBHOOK_TOKEN could be guessed"),
        ("archive --broker {closed} -o {folder}", {}, "need a secret in MFDSTREAM_PLATE_KEY"),
        ("run --port 0", {"WEBHOOK_TOKEN": LONG_ENOUGH}, "give --broker, or --trial"),
        ("run --bind 127.0.0.1", {}, "--bind has no effect without --port"),
        ("tail --broker {closed} --step 60", {}, "No such option"),
        ("publish {folder}/ctiy.json --broker {closed} --config {folder}/site.toml", {}, "'ctiy'"),
    ],
)
def test_what_is_unsafe_or_has_no_effect_is_refused(tmp_path, line, env, reason):
    (tmp_path / "ctiy.json").write_bytes(model(10, region="ctiy"))
    (tmp_path / "site.toml").write_text("[regions.city]")
    words = line.format(closed=f"127.0.0.1:{free_port()}", folder=tmp_path).split()
    env = {f"MFDSTREAM_{name}": value for name, value in env.items()}
    assert reason in mfdstream(*words, env=env, status=2).stderr


def test_no_command_s_summary_is_cut_short():
    commands = mfdstream("--help", env={"COLUMNS": "80"}).stdout.partition("Commands:")[2]
    assert ("regions" in commands, "..." in commands) == (True, False)


def test_a_command_s_help_lists_only_its_own_options_in_groups():
    tail, run = (mfdstream(command, "--help").stdout for command in ("tail", "run"))
    assert set(re.findall(r"^  (--[\w-]+)", tail, re.MULTILINE)) == {
        *("--from-start", "--resume", "--alerts", "--region", "--window", "--broker"),
        *("--config", "--verbose"),
    }
    groups = ["Options", "Servers", "HTTP", "Windows and time", "Reading input", "General"]
    assert re.findall(r"^(\w.*):$", run, re.MULTILINE) == groups


def test_publish_refuses_a_model_that_is_not_ready_unless_forced(tmp_path):
    (path := tmp_path / "model.json").write_bytes(model(10)[:-1] + b', "verdict": "not_ready"}')
    publish = ("publish", path, "--broker", f"127.0.0.1:{free_port()}")
    assert "is not ready, as `fit` said" in mfdstream(*publish, status=2).stderr
    assert "cannot reach Kafka" in mfdstream(*publish, "--force", status=1).stderr
