"""A drive from camera 0 to camera 2, which camera 1 between them missed."""

import numpy as np
import pytest

from mfdvd.model import Journeys
from mfdvd.running_sums import Blocks
from mfdvd.sensors.corridors import Corridors
from mfdvd.sensors.evidence import JointJourneys, Routes
from mfdvd.sensors.trails import NONE, Passages

JOURNEYS = Journeys(
    pairs=[(0, 1, 60, 99), (0, 2, 180, 9), (1, 2, 120, 99)],
    gates=[(0, 1, 2, 0.9)],
    **{name: [1] * 3 for name in ("weight", "gain", "linked", "onward", "onward_linked")},
)


def legs_of(drives, seconds):
    passages = Passages(*(np.full(drives, own) for own in (1000, 2, 0, seconds, NONE, False)))
    routes = Routes(JointJourneys([JOURNEYS]), Blocks([3]))
    (evidence,) = routes.evidence(passages, np.zeros(drives, int), 1)
    return evidence.legs


def test_it_counts_in_the_two_corridors_that_it_drove():
    corridors = Corridors(JOURNEYS, [0, 1, 2], 60_000)
    corridors.note(60_000, legs_of(5, 720))
    np.testing.assert_equal(corridors.delays().delay, [4, np.nan, 4])


@pytest.mark.parametrize("wrong_clock", [0, 2])
def test_a_wrong_clock_at_either_end_spoils_both_halves(wrong_clock):
    legs = legs_of(1, 720)
    assert legs.duration.tolist() == [240, 480]
    assert not len(legs.without(np.arange(3) == wrong_clock).duration)
