"""Cameras and segments that drop out of a simulated day."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest

from mfdvd.labels import Labels
from mfdvd.measuring.reads import Reads
from mfdvd.sensors.adjusted_volume import adjusted_volume
from mfdvd.timebase import rfc3339
from rig.bathtub import GATES, days, feed_only, fit_on, fitted, only, replay
from rig.traffic import ms

DAY = date(2026, 3, 9)


def hour(at):
    return ms(7 * 86_400 + at * 3600)


def cameras(count):
    return {f"cam-{number + 1}" for number in range(count)}


@cache
def whole_day():
    return run(days(1, 1.0, DAY)[0], until=24)


def run(reads, samples=None, model=None, until=13.5):
    """Return a function from the hour at which a window ends, and its length, to its message."""
    reads = reads.take(reads.times_ms < hour(until))
    messages = replay(model or fitted().model, reads, samples or days(1, 1.0, DAY)[1], (10, 60))
    by_end = {(m["window_end"], m["window_minutes"]): m for m in messages}
    return lambda at, minutes=10: by_end[rfc3339(hour(at)), minutes]


def without(silent, start, end):
    reads = days(1, 1.0, DAY)[0]
    during = (reads.times_ms >= hour(start)) & (reads.times_ms < hour(end))
    return reads.take(~(reads.cameras.rows_among(silent) & during))


@pytest.mark.parametrize("numbers", [range(1, 19), range(1, 61, 3)], ids=["district", "scattered"])
@pytest.mark.slow
def test_silent_cameras_are_made_up_for_from_when_they_fell_silent(numbers):
    messages = run(without({f"cam-{number}" for number in numbers}, 8, 12))
    for when in [(8.5, 10), (8.5, 60), (9.5, 60), (12.5, 60)]:
        message, true = messages(*when), whole_day()(*when)
        assert message["volume"] < true["volume"]
        assert message["coverage"] == pytest.approx(message["reads"] / true["reads"], abs=0.035)
        assert message["coverage"] < 0.9
        for field in ("volume_adjusted", "ratio", "saturation"):
            assert message[field] == pytest.approx(true[field], rel=0.05), (field, when)


def test_cameras_that_come_back_leave_no_trace():
    assert run(without(cameras(20), 8, 12))(13.25, 60) == whole_day()(13.25, 60)


@pytest.mark.parametrize("silent", [45, 57, 60])
def test_with_most_cameras_silent_there_is_no_number(silent):
    messages = run(without(cameras(silent), 8, 12))
    for message in (messages(8.5), messages(9, 60), messages(11), messages(12.25, 60)):
        assert "low_coverage" in message["flags"]
        assert message["coverage"] < 0.5
        assert [message[f] for f in ("volume_adjusted", "ratio", "saturation")] == [None] * 3
        assert message["state"] == "unknown"


@pytest.mark.parametrize("step", [60, 600])
@pytest.mark.parametrize("fitted_model", [True, False])
def test_a_stop_of_all_reads_does_not_pass_for_light_traffic(step, fitted_model):
    # From 13:01:10 to 13:02:55, which fills no step.
    reads = without(cameras(60), 13 + 70 / 3600, 13 + 175 / 3600)
    chosen = fitted().model if fitted_model else fit_on(*days(5, 1.05)[:2], method="paper").model
    messages = replay(chosen, reads, days(1, 1.0, DAY)[1], (10, 60), step)
    stopped = [m for m in messages if "reads_stopped" in m["flags"]]
    assert {m["window_end"][11:16] for m in stopped if m["window_minutes"] == 10} == (
        {f"13:{minute:02}" for minute in range(3, 13)} if step == 60 else {"13:10"}
    )
    assert all((m["ratio"] is None) == (m["window_minutes"] == 10) for m in stopped)


def test_a_feed_that_always_comes_in_bursts_has_not_stopped():
    reads, samples, _ = days(1, 1.0, DAY)
    rounded = replace(reads, times_ms=reads.times_ms // 300_000 * 300_000)
    messages = replay(fitted().model, rounded, samples)
    assert len(messages) > 1400
    assert not any("reads_stopped" in message["flags"] for message in messages)


@pytest.mark.slow
def test_reads_that_come_twice_change_nothing_but_their_count():
    reads, samples, _ = days(1, 1.0, DAY)
    message, true = run(Reads.join([reads, reads]))(9), whole_day()(9)
    assert message == true | {"reads": 2 * true["reads"]}
    history, samples, _ = days(5, 1.1)
    first_day = history.take(history.times_ms < ms(86_400))
    assert fit_on(Reads.join([history, first_day]), samples, GATES).model == fitted().model


def test_when_congestion_stops_its_last_value_does_not_pass_for_current():
    reads, samples, _ = days(1, 1.0, DAY)
    messages = run(reads, only(samples, samples.times_ms <= hour(7.5)), feed_only())
    assert messages(7.75, 60)["flags"] == []
    assert messages(7.9, 60)["flags"] == ["stale_delay"]
    assert (messages(8.25, 60)["flags"], messages(8.25, 60)["saturation"]) == (
        ["few_segments"],
        None,
    )
    assert (messages(8.25)["flags"], messages(8.25)["ratio"]) == (
        ["no_delay"],
        run(reads, model=feed_only())(8.25)["ratio"],
    )


def test_the_night_is_no_outage():
    assert {whole_day()(minute / 60)["coverage"] for minute in range(5, 1436)} == {1.0}


def test_roads_that_stand_still_in_a_jam_are_no_outage():
    samples = days(1, 1.0, DAY)[1]
    jam = np.where(
        (samples.times_ms > hour(7.8)) & (samples.times_ms < hour(12.1)),
        8 + samples.index / 2,
        samples.index,
    )
    samples = replace(samples, index=jam, slowdown=jam)
    message = run(without(cameras(45), 8, 12), samples, feed_only())(10)
    assert (message["coverage"], message["state"], message["flags"]) == (1, "oversaturated", [])
    assert message["saturation"] > 1.8


def test_only_the_models_cameras_count():
    reads = days(1, 1.0, DAY)[0]
    strangers = Labels(["new-camera"], np.zeros(len(reads), np.int64))
    more = Reads(
        Labels([f"X{name}" for name in reads.plates.names], reads.plates.codes),
        strangers,
        reads.times_ms,
    )
    assert run(Reads.join([reads, more]))(9) == whole_day()(9) | {"flags": ["unknown_cameras"]}


def test_the_loss_of_jam_prone_segments_is_no_relief():
    reads, samples, _ = days(1, 1.0, DAY)
    segments = fitted().model.segments
    calmest = [name for _, name in sorted(zip(segments.gain, segments.names, strict=True))]
    message, true = (run(reads, s, feed_only())(9) for s in (samples.on(calmest[:28]), samples))
    assert (message["segments"], message["flags"]) == (28, [])
    assert message["delay"] < 0.95 * true["delay"]
    assert message["saturation"] == pytest.approx(true["saturation"], rel=0.015)

    message = run(reads, samples.on(calmest[:15]), feed_only())(9)
    assert (message["saturation"], message["flags"]) == (None, ["few_segments"])
    assert message["ratio"] == true["ratio"]


def test_vehicles_read_once_scale_with_the_reads_and_others_less():
    assert adjusted_volume(100, 100, 0.5, 1.0) == 200
    # 2 reads a vehicle would have been 3, of 400 in all.
    assert adjusted_volume(100, 200, 0.5, 1.0) == pytest.approx(400 / 3)
