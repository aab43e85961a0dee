"""What makes the comparison fair, checked without SUMO."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from gating_controller import Tuning
from mfdvd.measuring.reads import NO_UNREAD
from rig.bathtub import fitted, replay
from studies.closed_loop.controls import Estimate, Feedback, FixedPlan, NoControl, TrueCount
from studies.closed_loop.gates import OPEN_PER_HOUR
from studies.closed_loop.morning import TICK, Trip, run_morning
from studies.closed_loop.search import cheapest
from studies.closed_loop.sensors import Product, Recording, hashed_reads_of, samples_of
from studies.closed_loop.table import paired

ONE_A_TICK = 3600 / TICK / OPEN_PER_HOUR


class OneMinuteRoads:
    """Every trip takes a minute."""

    def __init__(self):
        self.ends = []

    def enter(self, trip, second):
        self.ends.append(second + 60)

    def run_until(self, second):
        before, self.ends = self.ends, [end for end in self.ends if end >= second]
        return len(before) - len(self.ends), []

    def new_travel_times(self):
        return None

    def count(self, statistic):
        return len(self.ends) if statistic == "vehicles.running" else 0


def trips(gated):
    return [Trip(number, 0, [], gated) for number in range(4)]


@pytest.mark.parametrize(
    ("opening", "gated", "waited"),
    [(ONE_A_TICK, True, 0 + 10 + 20 + 30), (ONE_A_TICK, False, 0), (None, True, 0)],
)
def test_waiting_at_the_gates_counts(opening, gated, waited):
    morning = run_morning(
        OneMinuteRoads(), trips(gated), FixedPlan(opening) if opening else NoControl()
    )
    assert (morning.hours * 3600).tolist() == pytest.approx([waited, 0, 4 * 60])


def test_a_dropped_vehicle_stops_the_experiment():
    roads = OneMinuteRoads()
    roads.enter = lambda trip, second: None
    with pytest.raises(RuntimeError, match="unaccounted for"):
        run_morning(roads, trips(gated=False), NoControl())


def test_a_message_is_heard_only_after_its_grace_and_the_true_count_at_once():
    model = fitted().model
    calibration = SimpleNamespace(model=model, free_flow=pd.Series(), critical_vehicles=100)
    heard = []
    for source in (Estimate(calibration, "saturation_now"), TrueCount(calibration)):
        control = Feedback(source, Tuning())
        for second in range(TICK, 160, TICK):
            control.see(second, [(second, model.cameras.names[0])], None, vehicles=second)
            control.opening(second)
        heard.append(control.levels)
    assert heard == [{90: None, 150: None}, {60: 0.6, 120: 1.2}]


def test_the_loop_gets_the_messages_that_a_replay_gives():
    model, random = fitted().model, np.random.default_rng(0)
    free_flow = pd.Series(50.0, model.segments.names)
    product, recording, live = Product(model, free_flow), Recording(), []
    for second in range(TICK, 1800 + TICK, TICK):
        reads = [(random.integers(500), camera) for camera in model.cameras.names]
        sample = {"segment": free_flow.index, "time": second, "seconds": 50 + second / 20}
        seen = second, reads, None if second % 600 else pd.DataFrame(sample)
        recording.add(*seen)
        live += filter(None, [product.see(*seen)])
    history = SimpleNamespace(
        pieces=lambda span_ms: [hashed_reads_of(recording.reads)],
        unread_between=lambda start_ms, end_ms: NO_UNREAD,
    )
    assert live == replay(model, history, samples_of(recording.travel_times, free_flow))
    assert [message["saturation"] is None for message in live] == [True] * 10 + [False] * 20


def test_an_interval_is_paired_so_that_unlike_mornings_do_not_widen_it():
    plan = np.array([1000.0, 5000, 20_000])
    hours = pd.DataFrame({"ours": 0.8 * plan, "plan": plan, "uneven": plan * [1, 1, 0.5]})
    assert paired(hours, "ours", "plan") == pytest.approx([-0.2] * 3)
    assert paired(hours, "uneven", "plan")[1:] == pytest.approx([-0.476, 0], abs=0.03)


def test_giving_up_early_does_not_change_the_winners():
    costs = np.random.default_rng(0).exponential(size=(30, 4))

    def cost(setting, seed, most):
        return costs[setting, seed] if costs[setting, seed] <= most else math.inf

    assert cheapest(range(30), range(4), cost, 5) == costs.sum(axis=1).argsort()[:5].tolist()
