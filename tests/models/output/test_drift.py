"""A model that no longer fits its simulated city is flagged, and one that does is not."""

from dataclasses import replace
from datetime import date

import pytest

from mfdvd.labels import Labels
from mfdvd.measuring.history import measure
from mfdvd.measuring.layout import Layout, Region
from mfdvd.output.alerts import Alerts
from mfdvd.output.message import messages_for
from mfdvd.simulation import bathtub as simulation
from mfdvd.simulation.bathtub import City, simulate
from mfdvd.simulation.faults import Spell, with_faults
from rig import bathtub

pytestmark = pytest.mark.slow


def messages_of(runs):
    models, states = {"city": bathtub.fitted().model}, {}
    layout = Layout([Region("city")], [10], 300_000).under(models)
    steps = (step for run in runs for step in measure(run.reads, bathtub._samples(run), layout))
    return [message for step in steps for message in messages_for(step, models, states)]


def days(city, first, count):
    return simulate(city, date(2026, 4, first), count, bathtub.UTC)


@pytest.mark.parametrize("demand", [1.1, 1.1 / 0.8], ids=["drivers adapt", "the same trips"])
def test_a_lasting_loss_of_a_fifth_is_announced_once_on_the_third_day(demand):
    messages = messages_of([days(City(1600, demand=demand), 6, 3)])
    flagged = [message["window_end"] for message in messages if "model_drift" in message["flags"]]
    assert "2026-04-08T06" < flagged[0] < "2026-04-09"
    assert "model_drift" in messages[-1]["flags"]
    alerts = [
        alert
        for alert in Alerts([10], 900_000).after(messages)
        if "Fit it again" in alert["summary"]
    ]
    assert alerts[0]["window_end"] <= flagged[5]
    assert sum(alert["state"] == alert["previous_state"] for alert in alerts) <= 1


def test_ten_ordinary_workdays_of_which_one_is_wet_raise_nothing(monkeypatch):
    city = City(demand=1.1)
    with monkeypatch.context() as patch:
        patch.setattr(simulation, "FREE_SPEED_KMH", 26.0)
        wet = with_faults(
            days(replace(city, demand=1.2), 8, 1), ["rain"], Spell(0, 24, bathtub.UTC)
        )
    messages = messages_of([days(city, 6, 2), wet, days(city, 9, 9)])
    assert not any({"model_drift", "unknown_cameras"} & set(m["flags"]) for m in messages)
    assert any("low_read_rate" in message["flags"] for message in messages)


def test_reads_from_cameras_that_the_model_lacks_are_flagged():
    reads, samples = bathtub.morning()
    names = [f"new-{name}" if n % 5 == 0 else name for n, name in enumerate(reads.cameras.names)]
    renamed = replace(reads, cameras=Labels(names, reads.cameras.codes))
    messages = bathtub.replay(bathtub.fitted().model, renamed, samples, step=300)
    assert all("unknown_cameras" in message["flags"] for message in messages[-48:])
