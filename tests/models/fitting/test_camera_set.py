from datetime import date

import numpy as np

from mfdvd.fitting.camera_set import choose_cameras
from mfdvd.fitting.options import Options
from rig.bathtub import UTC, days
from rig.traffic import ms


def health_without(cameras, from_hour, to_hour, count=5):
    reads, samples, _ = days(count, 1.05)
    during = (reads.times_ms >= ms(from_hour * 3600)) & (reads.times_ms < ms(to_hour * 3600))
    left = reads.take(~(reads.cameras.rows_among(cameras) & during))
    return choose_cameras(left, samples, Options(UTC))


def test_a_camera_that_missed_a_workday_is_left_out():
    health = health_without({"cam-7"}, 48, 72)
    assert health.left_out == {"had no read on a workday": ["cam-7"]}
    assert len(health.chosen.names) == 59
    assert np.isclose(sum(health.chosen.shares), 1, rtol=1e-3)


def test_a_camera_that_missed_a_morning_is_left_out():
    assert health_without({"cam-7"}, 30, 36).left_out == {
        "fell silent for a long part of a workday": ["cam-7"]
    }


def test_a_short_break_or_a_weekend_costs_no_camera():
    assert health_without({"cam-7"}, 32, 32.25).left_out == {}
    assert health_without({"cam-7"}, 5 * 24, 7 * 24, count=7).left_out == {}


def test_a_day_on_which_most_cameras_failed_goes_and_they_stay():
    health = health_without({f"cam-{number}" for number in range(6, 61)}, 24, 48)
    assert (health.failed_days, health.left_out) == ([date(2026, 3, 3)], {})
    assert len(health.days) == 4
