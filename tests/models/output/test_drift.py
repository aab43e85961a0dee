"""A model that no longer fits its simulated city is flagged, and one that does is not."""

from dataclasses import replace
from datetime import date, timedelta
from itertools import product

import pytest

from mfdvd.fitting.verdict import warnings_of
from mfdvd.labels import Labels
from mfdvd.model.days import Calendar
from mfdvd.output.alerts import Alerts
from mfdvd.output.drift import has_drifted, note_traffic
from mfdvd.simulation.bathtub import City
from rig import bathtub
from rig.traffic import ms
from studies.accuracy.drift import after_a_loss, messages_of, ordinary_days

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("same_trips", [False, True], ids=["drivers adapt", "the same trips"])
def test_a_lasting_loss_of_a_fifth_is_announced_once_on_the_third_day(same_trips):
    messages = messages_of(bathtub.fitted().model, after_a_loss(City(demand=1.1), same_trips))
    flagged = [message["window_end"] for message in messages if "model_drift" in message["flags"]]
    assert "2026-04-08T06" < flagged[0] < "2026-04-09"
    assert "model_drift" in messages[-1]["flags"]
    alerts = [
        alert
        for alert in Alerts([10], 900_000).after(messages)
        if "Fit it again" in alert["summary"]
    ]
    assert alerts[0]["window_end"] <= flagged[5]
    # An overload is also repeated because it lasts.
    assert sum("oversaturated" != a["state"] == a["previous_state"] for a in alerts) <= 1


def test_ten_ordinary_workdays_of_which_one_is_wet_raise_nothing():
    messages = messages_of(bathtub.fitted().model, ordinary_days(City(demand=1.1)))
    assert not any({"model_drift", "unknown_cameras"} & set(m["flags"]) for m in messages)
    assert any("low_read_rate" in message["flags"] for message in messages)


def test_reads_from_cameras_that_the_model_lacks_are_flagged():
    reads, samples = bathtub.morning()
    names = [f"new-{name}" if n % 5 == 0 else name for n, name in enumerate(reads.cameras.names)]
    renamed = replace(reads, cameras=Labels(names, reads.cameras.codes))
    messages = bathtub.replay(bathtub.fitted().model, renamed, samples, step=300)
    assert ["unknown_cameras" in message["flags"] for message in messages[-48:]] == [True] * 48


def test_a_history_of_daily_gridlocks_still_gives_a_flow_to_hold_days_against():
    model = bathtub.fit_on(*bathtub.days(5, 1.2)[:2]).model
    assert 1.15 < model.usual_flow.slowdowns[0] < 1.5 < model.usual_flow.slowdowns[-1] < 4


def test_a_history_with_no_busy_traffic_warns_that_drift_cannot_be_seen():
    fit = bathtub.fit_on(*bathtub.days(2, 0.2)[:2])
    assert any("cannot notice when this model" in warning for warning in warnings_of(fit))


@pytest.mark.parametrize("are_holidays", [False, True])
def test_three_days_of_less_flow_are_drift_unless_they_are_holidays(are_holidays):
    days = [date(2026, 3, 2) + timedelta(n) for n in range(3)]
    calendar = Calendar(holidays=days * are_holidays)
    model, memory = bathtub.fitted().model.model_copy(update={"calendar": calendar}), {}
    flow, slowdown = 0.7 * model.usual_flow.flows[0], model.usual_flow.slowdowns[0]
    for day, minute in product(range(3), range(480, 510)):
        note_traffic(memory, model, ms(day * 86_400 + minute * 60), flow, slowdown)
    assert has_drifted(memory, model) is not are_holidays
