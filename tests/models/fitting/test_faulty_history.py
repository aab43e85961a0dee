"""Faults that last through a whole history, so that its own days cannot expose them."""

from datetime import date

import numpy as np
import pytest

from mfdvd.fitting.verdict import warnings_of
from mfdvd.labels import Labels
from mfdvd.measuring.reads import Reads
from mfdvd.timebase import HOUR_MS
from rig.bathtub import days, fit_on, fitted


def test_sound_cameras_and_a_sound_feed_are_not_accused():
    assert not fitted().sensors.cameras.filter(like="_days").any(axis=None)
    assert (fitted().cameras.strangers, fitted().sensors.feed_gaps.lags) == ((), {})


@pytest.mark.slow
def test_a_camera_that_always_babbles_and_a_feed_that_is_always_late_are_named():
    reads, samples, _ = days(2, 1.1, date(2026, 3, 3))
    times_ms = np.arange(reads.times_ms[0], reads.times_ms[-1], 1000)
    signs = Labels.of([f"SIMX{number}" for number in range(len(times_ms))])
    babble = Reads(signs, Labels(reads.cameras.names, 0 * times_ms), times_ms)
    late = samples.of(samples.segments, samples.times_ms + HOUR_MS, samples.index, samples.slowdown)
    fit = fit_on(Reads.join([reads, babble]), late)

    assert len(fit.model.cameras.names) == 59
    assert any("Left out 'cam-1', whose plates" in warning for warning in warnings_of(fit))
    assert fit.model.verdict == "not_ready"
    assert "are about 60 minutes later than those of the reads" in fit.reasons[0].why
