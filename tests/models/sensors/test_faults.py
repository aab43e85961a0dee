"""A simulated rush hour that tips, with cameras and a feed that misbehave from 06:00."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

from mfdvd.labels import Labels
from mfdvd.measuring.history import measure, runs_of_steps
from mfdvd.measuring.layout import Layout, Region
from mfdvd.measuring.reads import Reads
from mfdvd.measuring.windows import Windows
from mfdvd.output.message import messages_for
from mfdvd.paper.delay import STATUS_SLOWDOWNS, HeldSamples
from mfdvd.sensors.faults import FAULTS as CAMERA_FAULTS
from rig.bathtub import feed_only, fitted, morning, replay
from rig.late import measure_late
from studies.accuracy.score import SENSOR_FLAGS

RUSH = slice("2026-03-09T06:45", "2026-03-09T10:30")
SIX = pd.Timestamp("2026-03-09T06:00Z").value // 10**6
MUDDLES = ("repeated_reads", "unmatched_plates", "wrong_clocks")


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


def renamed(reads, rows, name):
    plates = np.array(reads.plates.tolist(), object)
    plates[rows] = [name(plate) for plate in plates[rows]]
    return replace(reads, plates=Labels.of(plates.tolist()))


def sent_again(reads, rows):
    again = reads.take(rows)
    return Reads.join([reads, replace(again, times_ms=again.times_ms + 150_000)])


def with_a_changing_key(reads, rows):
    keys = (reads.times_ms // 300_000 * (reads.times_ms > SIX)).tolist()
    return replace(reads, plates=Labels.of(list(map("{}-{}".format, reads.plates.tolist(), keys))))


def dated_by_upload(reads, rows):
    waits_ms = 1000 * np.random.default_rng(0).integers(600, size=len(rows))
    return Reads.join([replace(reads, times_ms=reads.times_ms + waits_ms * (reads.times_ms > SIX))])


@pytest.mark.parametrize(
    ("spoil", "flag"),
    [
        (sent_again, "repeated_reads"),
        (partial(renamed, name="DE{}".format), "unmatched_plates"),
        (dated_by_upload, "wrong_clocks"),
        (with_a_changing_key, "unmatched_plates"),
    ],
    ids=["sent again", "another spelling", "dated by upload", "a changing key"],
)
def test_plates_that_are_out_of_line_get_the_flag_of_their_cause(spoil, flag):
    reads, samples = morning()
    spoilt = spoil(reads, (reads.times_ms > SIX) & (reads.cameras.codes % 4 == 2))
    messages = table(replay(fitted().model, spoilt, samples))
    shares = {own: share_with(messages, own) for own in MUDDLES}
    assert shares.pop(flag) > 0.5
    assert max(shares.values()) < 0.1


def test_an_unknown_word_for_an_unread_plate_is_corrected_as_a_low_read_rate():
    reads, samples = morning()
    unread = (reads.times_ms > SIX) & (np.random.default_rng(0).random(len(reads)) < 0.25)
    messages = table(replay(fitted().model, renamed(reads, unread, lambda _: "KEIN1"), samples))
    assert moved(messages, "saturation") < 0.05
    assert share_with(messages, "low_read_rate") > 0.9
    assert not any(share_with(messages, flag) for flag in MUDDLES)


@pytest.mark.parametrize("goes_round", [False, True])
def test_a_silent_camera_is_made_up_for_only_if_its_vehicles_went_unseen(goes_round):
    reads, samples = morning()
    codes = reads.cameras.codes
    closed = (reads.times_ms > SIX) & (codes % 6 == 2) & (codes < 30)
    detour = replace(reads, cameras=Labels(reads.cameras.names, codes + 30 * closed))
    messages = table(replay(fitted().model, detour if goes_round else reads.take(~closed), samples))
    assert moved(messages, "flow") < 0.02
    assert (messages["coverage"].median() > 0.98) == goes_round


def test_a_weak_camera_is_named_within_the_hour_and_stays_named():
    (reads, samples), named = morning("weak-cameras"), []
    for (window,) in measure(reads, samples, layout()):
        if window.end_ms >= SIX + 3_600_000:
            named.append(window.present.faults == CAMERA_FAULTS.index("weak"))
    numbers = np.array([int(name[4:]) - 1 for name in fitted().model.cameras.names])
    weak = numbers * 0.618 % 1 < 0.3
    # No gate lies around a corridor's first camera, or its last.
    assert np.array(named)[:, weak & ~np.isin(numbers % 6, (0, 5))].all()
    assert not np.array(named)[:, ~weak].any()


def test_where_the_feed_disagrees_the_interval_holds_both_readings():
    reads, samples = morning()
    high = replace(samples, index=1.8 * samples.index, slowdown=1.8 * samples.slowdown)
    messages = table(replay(fitted().model, reads, high))
    apart = messages[messages["flags"].map(lambda flags: "feed_disagrees" in flags)]
    assert (len(apart) > 100, moved(messages, "saturation") < 0.07) == (True, True)
    assert (apart["saturation_high"] > 1.5 * apart["saturation"]).all()
