"""A simulated rush hour that tips, with cameras and a feed that misbehave from 06:00."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from mfdstream.cli.simulate import FAULTS as OFFERED
from mfdvd.congestion.samples import STATUS_SLOWDOWNS, HeldSamples
from mfdvd.measuring.history import runs_of_steps
from mfdvd.measuring.layout import Layout, Region
from mfdvd.measuring.windows import Windows
from mfdvd.output.message import messages_for
from mfdvd.simulation.faults import FAULTS
from rig.bathtub import feed_only, fitted, morning, replay
from rig.late import measure_late
from studies.accuracy.score import SENSOR_FLAGS

RUSH = slice("2026-03-09T06:45", "2026-03-09T10:30")


def table(messages):
    return pd.DataFrame(messages).set_index("window_end").loc[RUSH]


def layout():
    return Layout([Region("city")], (10,), 60_000).under({"city": fitted().model})


@cache
def clean():
    return table(replay(fitted().model, *morning()))


def moved(messages, field):
    return (messages[field] / clean()[field] - 1).abs().fillna(1).mean()


def share_with(messages, flag):
    return messages["flags"].map(lambda flags: flag in flags).mean()


def test_simulate_offers_every_fault():
    assert tuple(FAULTS) == OFFERED


@pytest.mark.slow
def test_a_real_jam_is_no_sensor_fault():
    assert clean()["saturation"].max() > 1.2
    assert not SENSOR_FLAGS & {flag for flags in clean()["flags"] for flag in flags}
    assert set(clean()["delay_source"]) == {"both"}
    assert clean()["read_rate"].between(0.97, 1.03).all()


@pytest.mark.parametrize(
    ("faults", "flag", "read_rate"),
    [
        (["rain"], "low_read_rate", 0.75),
        (["unread"], "low_read_rate", 0.75),
        (["weak-cameras"], "low_read_rate", 0.85),
        (["misreads"], "false_reads", 0.875),
        (["every-frame"], "false_reads", 1),
        (["babbling"], "false_reads", 1),
        (["rain", "babbling"], "false_reads", 0.75),
    ],
    ids=str,
)
def test_a_camera_fault_is_corrected_and_flagged(faults, flag, read_rate):
    messages = table(replay(fitted().model, *morning(*faults)))
    assert moved(messages, "volume") > 0.04
    assert moved(messages, "saturation") < 0.04
    assert moved(messages, "ratio") < 0.06
    assert messages["read_rate"].median() == pytest.approx(read_rate, abs=0.04)
    assert share_with(messages, flag) > 0.5
    width, usual = (m["saturation_high"] / m["saturation_low"] for m in (messages, clean()))
    assert width.median() > usual.median()


@pytest.mark.parametrize(
    ("fault", "named"),
    [("babbling", {"cam-1": "babbling"}), ("wrong-clock", {"cam-3": "clock", "cam-4": "clock"})],
)
def test_the_camera_is_named_until_it_is_sound_again(fault, named):
    (reads, samples), windows, found = morning(fault, hours=(6, 7.5)), Windows(layout()), {}
    for run in runs_of_steps(reads, 60_000, 1):
        windows.close(run, {"city": samples})
        faults = windows.faults["city"].items()
        found[run[0].end_ms // 60_000 % 1440 / 60] = {name: f.fault for name, f in faults}
    assert (found[6], found[7.25], found[10]) == ({}, named, {})


@pytest.mark.parametrize(
    ("fault", "flag"), [("frozen-feed", "frozen_feed"), ("no-feed", "no_delay")]
)
def test_the_journeys_stand_in_for_a_feed_that_fails(fault, flag):
    messages = table(replay(fitted().model, *morning(fault)))
    jam = messages[clean()["saturation"] > 1.15]
    assert moved(messages, "saturation") < 0.07
    assert (set(jam["state"]), set(jam["delay_source"])) == ({"oversaturated"}, {"journeys"})
    assert share_with(jam, flag) == 1


@pytest.mark.parametrize("fault", ["frozen-feed", "no-feed"])
def test_with_no_journeys_a_failed_feed_is_never_calm_in_a_jam(fault):
    messages = table(replay(feed_only(), *morning(fault)))
    assert set(messages[clean()["saturation"] > 1.15]["state"]) in ({"unknown"}, {"oversaturated"})


def test_a_feed_that_moves_but_contradicts_the_journeys_cannot_hide_a_jam():
    reads, samples = morning()
    calm = np.random.default_rng(0).uniform(1, 1.1, len(samples.index))
    messages = table(replay(fitted().model, reads, replace(samples, index=calm, slowdown=calm)))
    jam = messages[clean()["saturation"] > 1.25]
    assert (share_with(jam, "feed_disagrees"), set(jam["state"])) == (1, {"oversaturated"})


def test_statuses_under_a_model_of_indices_are_corrected_and_flagged():
    reads, samples = morning()
    bands = np.digitize(samples.index, [1.5, 2, 4])
    index, slowdown = np.array([[1.25, 1.75, 3, 5], STATUS_SLOWDOWNS])[:, bands]
    statuses = HeldSamples.of(samples.segments, samples.times_ms, index, slowdown)
    messages = table(replay(fitted().model, reads, statuses))
    assert moved(messages, "saturation") < 0.06
    assert share_with(messages, "other_congestion") > 0.5


def test_reads_that_are_still_on_their_way_are_allowed_for():
    late = {f"cam-{1 + 10 * n // 3}": 120 + 10 * n for n in range(18)}
    models, states = {"city": fitted().model}, {}
    steps = measure_late(*morning(), layout(), late)
    messages = table([m for step in steps for m in messages_for(step, models, states)])
    assert (messages["reads"] / clean()["reads"]).mean() < 0.93
    assert max(moved(messages, field) for field in ("saturation", "journey_delay")) < 0.025
    assert share_with(messages, "late_reads") > 0.95


def test_vehicles_that_stop_on_the_way_do_not_pass_for_a_jam():
    reads, samples = morning()
    # One in ten parks for 20 minutes before the second half of each corridor.
    parks = (reads.plates.codes % 10 == 0) & (reads.cameras.codes % 6 >= 3)
    stopped = type(reads).join([replace(reads, times_ms=reads.times_ms + 1_200_000 * parks)])
    assert moved(table(replay(fitted().model, stopped, samples)), "journey_delay") < 0.1
