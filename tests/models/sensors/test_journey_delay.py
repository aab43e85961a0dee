"""Two cameras, ten minutes apart, that ten vehicles a minute pass."""

import numpy as np
import pytest

from mfdvd.model import Journeys
from mfdvd.running_sums import Blocks, JointSums, RunningSums
from mfdvd.sensors.evidence import JointJourneys, Legs
from mfdvd.sensors.journey_delay import JourneyDelay

JOURNEYS = Journeys(
    pairs=[(0, 1, 600, 10_000)],
    gates=[],
    weight=[1.0, 0.0],
    gain=[1.0, 1.0],
    linked=[0.0, 1.0],
    onward=[1.0, 0.0],
    onward_linked=[0.0, 0.0],
)


def delay_after(minutes, reading=1.0):
    """Each minute has the vehicles that set out, and the seconds and free flow of each leg."""
    delay = JourneyDelay(JointJourneys([JOURNEYS]), JointSums(Blocks([2]), [RunningSums(60_000)]))
    for began, legs in [(10, [(600, 600)] * 10)] * 60 + minutes:
        seconds, free_flow = np.array(legs, int).reshape(-1, 2).T
        ended = np.array([len(legs), 0.0])
        timed = Legs(0 * seconds, 0 * seconds + 1, seconds, free_flow, 0 * seconds)
        passed, rates = np.array([[began, 0.0], [1.0, reading]])
        found = delay.step(timed, np.zeros(2, bool), delay.overdue(ended, passed, rates))
    return found.delay.item()


def test_a_blocked_road_raises_the_delay_though_the_few_legs_that_end_are_quick():
    assert delay_after([]) == 1
    assert delay_after([(10, [(600, 600)])] * 30) > 2


def test_no_vehicle_is_overdue_at_a_camera_that_reads_nothing():
    assert delay_after([(10, [])] * 20, reading=0.0) == 1


def test_a_handful_of_absurd_legs_at_night_hardly_move_it():
    night = [(0, [])] * 10
    assert delay_after([*night, *[(0, [(3000, 3)])] * 2]) == pytest.approx(1, abs=1.5)
