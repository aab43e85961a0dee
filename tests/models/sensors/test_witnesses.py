"""Witnesses whose feed is usually the journey delay, and whose drag grows 2% with each vehicle."""

import numpy as np
import pytest

from mfdvd.model import Agreement, FlowAgreement, Journeys
from mfdvd.running_sums import RunningSums
from mfdvd.sensors import witnesses
from mfdvd.sensors.drag import Drag
from mfdvd.sensors.feed_faults import lag_minutes

CAMERAS = 10
JOURNEYS = Journeys(
    pairs=[(0, 1, 60, 99)],
    gates=[],
    **{name: [1] * CAMERAS for name in ("weight", "gain", "linked", "onward", "onward_linked")},
)
LINE = {"base": [1.0] * CAMERAS, "slope": [0.02] * CAMERAS, "weight": [50.0] * CAMERAS}
FLOW = FlowAgreement(**LINE, least_flow=20, most_delay=1.5, tolerance=0.13, scatter=2)
SOUND = witnesses.Testimony(1.2, 1.2, None, feed_is_idle=False, plates_are_odd=False)
EDGE = SOUND._replace(feed=1.0, journey_delay=2.0)


def trusts(*spans, edges=(0.05, 0.05)):
    """Each span is some minutes, and what is told in them."""
    agreement = Agreement(below=list(edges), above=list(edges), flow=FLOW)
    own = witnesses.Witnesses(agreement, JOURNEYS, [0.1] * CAMERAS, RunningSums(60_000))
    told = [testimony for minutes, testimony in spans for _ in range(minutes)]
    return [own.step(60_000 * (1000 + at), testimony) for at, testimony in enumerate(told)]


def traffic(passing, counted, delay=1.2):
    flow = np.broadcast_to(counted, CAMERAS).astype(float)
    drag = Drag(10 * flow, np.full(CAMERAS, 1 + 0.02 * passing), flow)
    return SOUND._replace(feed=delay, journey_delay=delay, drag=drag)


def test_a_passing_departure_costs_the_feed_nothing():
    spike = SOUND._replace(feed=5.0)
    assert {trust.lean for trust in trusts((30, SOUND), (3, spike), (30, SOUND))} == {0}


def test_a_lasting_departure_costs_its_say_by_degrees_until_it_agrees_again():
    leans = [trust.lean for trust in trusts((30, SOUND), (40, EDGE), (40, SOUND))]
    assert (leans[29], leans[69], leans[72], leans[-1]) == (0, -1, -1, 0)
    assert np.abs(np.diff(leans)).max() < 0.3


def test_what_the_history_showed_is_no_departure():
    assert trusts((60, EDGE), edges=(0.7, 0.7))[-1].lean == 0


def test_a_feed_near_the_top_of_its_scale_agrees_with_any_gridlock():
    assert trusts((60, SOUND._replace(feed=9.0, journey_delay=40.0)))[-1].lean == 0


def test_with_nothing_to_compare_the_doubt_stays():
    assert trusts((30, EDGE), (300, SOUND._replace(journey_delay=None)))[-1].lean == -1


@pytest.mark.parametrize(("feed_is_idle", "lean"), [(False, 1), (True, -1)])
def test_odd_plates_put_the_blame_on_the_journeys_unless_the_feed_is_idle(feed_is_idle, lean):
    told = EDGE._replace(plates_are_odd=True, feed_is_idle=feed_is_idle)
    assert trusts((30, told))[-1].lean == lean


@pytest.mark.parametrize("counted", [7.5, 14])
def test_the_drag_shows_a_wrong_count_and_that_holds_through_a_jam(counted):
    found = trusts((60, traffic(10, counted)), (60, traffic(10, 5, 4)), (90, traffic(10, 10)))
    assert found[59].flow_factor == found[119].flow_factor == pytest.approx(10 / counted, 0.05)
    assert found[-1].flow_factor == 1


@pytest.mark.parametrize(
    "told",
    [traffic(10, 9.3), traffic(10, 5, delay=3), traffic(14, [0] + [10] * 9), traffic(3, 1)],
    ids=["near enough", "a jam", "a closed road", "night"],
)
def test_the_flow_is_not_doubted_where_the_drag_cannot_tell(told):
    assert {trust.flow_factor for trust in trusts((300, told))} == {1}


def jams(slots_later=0):
    slots = np.arange(100) - slots_later
    return 1 + 2 * np.exp(-(((slots - 30) / 4) ** 2)) + np.exp(-(((slots - 70) / 6) ** 2))


@pytest.mark.parametrize(("slots", "minutes"), [(1, 0), (3, 0), (7, 60), (-5, -60), (13, 120)])
def test_a_lag_is_found_on_any_scale(slots, minutes):
    assert lag_minutes(1.6 * np.sqrt(jams(slots)), jams()) == minutes


def test_a_feed_that_tells_of_other_jams_or_of_none_has_no_lag():
    assert lag_minutes(jams(25), jams()) == 0
    assert lag_minutes(np.random.default_rng(0).uniform(1, 2, 100), jams()) == 0
    assert lag_minutes(np.ones(100), jams()) == 0


def test_a_lag_holds_through_a_calm_night_and_ends_with_a_jam_that_is_in_step():
    assert lag_minutes(np.ones(100), np.ones(100), before=60) == 60
    assert lag_minutes(jams(1), jams(), before=60) == 0
