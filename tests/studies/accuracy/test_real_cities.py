"""The accuracy that the docs promise on a real street network, a real freeway and a real feed."""

from itertools import islice

import orjson
import pandas as pd
import pytest

from mfdvd.model import Model
from mfdvd.output.states import next_state
from rig.command import json_lines, mfdstream
from rig.deployment import deployment
from rig.releases import holds
from studies.accuracy import looking_ahead
from studies.accuracy.cases import GIVEN, case_of
from studies.accuracy.score import score
from studies.accuracy.tables import fault_rows, scored
from studies.accuracy.truth import read_truth, true_saturation


def files_of(folder, kind="index"):
    return (
        "--reads",
        folder / "reads.parquet",
        "--congestion",
        folder / f"congestion-{kind}.parquet",
    )


def require_ingolstadt_s_targets(figures):
    assert figures["error"] <= 0.15
    assert figures["shape"] <= 0.10
    assert figures["caught"] >= 0.9
    assert figures["false"] <= 0.02
    assert figures["calm"] == 0
    assert figures["covered"] >= 0.8


async def test_ingolstadt_s_overload_is_right_and_the_same_through_kafka(
    shared, apache_broker, redis_url, tmp_path
):
    city, model = shared / "data/ingolstadt", tmp_path / "model.json"
    mfdstream("fit", *files_of(city / "history"), "--strict", "-o", model)
    day = files_of(city / "overload")
    replayed = mfdstream("replay", *day, "--model", model).stdout
    async with deployment(apache_broker, redis_url, tmp_path) as site:
        site.command("publish", model)
        site.start_worker("--window", 10, "--window", 60)
        site.command("send", "--final", *day)
        tail = site.start("tail", "--from-start")
        assert list(islice(tail.stdout, replayed.count("\n"))) == replayed.splitlines(True)

    messages, true = pd.DataFrame(json_lines(replayed)), case_of("ingolstadt", "index").true
    truth = true_saturation(read_truth(city / "overload/truth.csv"), GIVEN["ingolstadt"], (1, 10))
    messages = messages.set_index(["window_minutes", pd.to_datetime(messages["window_end"])])
    for minutes in (10, 60):
        require_ingolstadt_s_targets(figures := score(messages.loc[minutes], true[minutes]))
        assert figures["width"] <= 1.8
    ahead = looking_ahead.figures(messages.loc[10], truth)
    assert (ahead["error 30"] <= 0.7, ahead["covered"] >= 0.8) == (True, True)
    assert (ahead["now over window"] <= 0.8, ahead["in time"], ahead["false"]) == (True, 2, 0)


def test_ingolstadt_needs_no_index(shared):
    case = case_of("ingolstadt", "status")
    for figures in scored(case, case.history.fit().model):
        require_ingolstadt_s_targets(figures)


def test_ingolstadt_needs_no_feed(shared):
    case = case_of("ingolstadt", "no feed")
    for figures in scored(case, case.history.fit().model):
        assert figures["error"] <= 0.13
        assert figures["caught"] >= 0.85
        assert figures["calm"] == 0


def test_ingolstadt_s_lengths_can_weigh_its_segments(shared, tmp_path):
    city, model = shared / "data/ingolstadt", tmp_path / "model.json"
    links = ("--links", city / "links.csv", "--step", 120)
    done = mfdstream("fit", *files_of(city / "history"), *links, "-o", model)
    assert "segments weighed by length" in done.stderr
    for figures in scored(case_of("ingolstadt", "index"), Model.parse(model.read_bytes())):
        require_ingolstadt_s_targets(figures)


def test_ingolstadt_s_mild_days_are_flagged_and_their_interval_holds(shared):
    case = case_of("ingolstadt", "index")
    for figures in scored(case, case.history.on_days(case.mild_days).fit().model):
        assert (figures["basis"], figures["calm"]) == ("short", 0)
        assert figures["error"] <= 0.35
        assert figures["covered"] >= 0.8
        assert figures["width"] <= 3


def test_ingolstadt_stays_right_when_its_sensors_fail(shared):
    clean, late, three, frozen = fault_rows("ingolstadt", ["late", "three at once", "frozen-feed"])
    assert clean["flagged"] < 0.01
    assert late["saturation"] <= 0.025
    assert max(three["saturation"], three["ratio"]) <= 0.1
    assert three["unflagged"] <= 0.02
    assert (frozen["calm"], frozen["error"] <= clean["error"] + 0.07) == (0, True)


def test_a_freeway_whose_plates_never_recur_rests_on_its_feed(shared):
    case = case_of("i405", "index")
    model = case.history.fit().model
    figures = next(scored(case, model))
    assert (model.journeys, figures["minutes"], figures["basis"]) == (None, 10, "placed")
    assert figures["error"] <= 0.07
    assert figures["covered"] >= 0.8


@pytest.mark.parametrize("name", ["series.csv", "series-status.csv"])
def test_nantes_never_tips_so_strict_refuses(shared, tmp_path, name):
    series = ("--series", shared / "data/nantes" / name, "--timezone", "Europe/Paris")
    done = mfdstream("fit", *series, "--strict", "-o", tmp_path / "model.json", status=2)
    assert "flagged as extrapolated" in done.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("method", ["anchored", "paper"])
def test_a_model_of_the_release_keeps_its_numbers(shared, release, tmp_path, method):
    city, model = shared / "data/ingolstadt", tmp_path / "model.json"
    fit = ("fit", *files_of(city / "history"), "--method", method, "-o")
    mfdstream(*fit, model, env=release)
    replay = ("replay", *files_of(city / "overload"), "--model", model, "--step", 300)
    then, now = (json_lines(mfdstream(*replay, env=env).stdout) for env in (release, None))
    assert any(message["ratio"] for message in then)
    for old, new in zip(then, now, strict=True):
        # After `unknown`, hysteresis no longer holds a state that has fallen below its threshold.
        afresh = next_state("unknown", old["saturation"] or old["ratio"])
        assert new["state"] in (old.pop("state"), "unknown", afresh)
        assert holds(new, old)
    if method == "paper":
        mfdstream(*fit, again := tmp_path / "again.json")
        old, new = (orjson.loads(path.read_bytes())["windows"] for path in (model, again))
        assert holds(new, old)
