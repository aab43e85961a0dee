from dataclasses import replace

import orjson
import pytest

from mfdvd.measuring.measurement import Measurement
from mfdvd.model import Model
from mfdvd.output.message import messages_for
from mfdvd.saturation import Part
from rig.traffic import model, ms

WINDOW = Measurement("city", 1, ms(60), 75, 90, 1.5, 3, warming_up=False, distinct_reads=90)
LOAD = {"flow": "reads", "delay": "delay", "critical_load": 270.0, "critical_delay": 2.0}
LOAD |= {"high": 280.0, "highest_load": 300.0}


def models(peak=100, load=LOAD, **more):
    document = orjson.loads(model(peak))
    bounds = {"critical_volume_low": 60.0, "critical_volume_high": 150.0}
    document["windows"]["1"] |= bounds | {"load": load} | more
    return {"city": Model.model_validate(document)}


MODELS = models()
LEAST = {"city": Model.parse(model(100))}


def message(models=MODELS, **changes):
    return messages_for([replace(WINDOW, **changes)], models, {})[0]


def test_a_message_has_every_field():
    assert message() == {
        "schema": 1,
        "region": "city",
        "window_minutes": 1,
        "window_start": "2026-03-02T00:00:00Z",
        "window_end": "2026-03-02T00:01:00Z",
        "volume": 75,
        "reads": 90,
        "coverage": None,
        "volume_adjusted": 75,
        "delay": 1.5,
        "segments": 3,
        "critical_volume": 100,
        "ratio": 0.75,
        "ratio_low": 0.5,
        "ratio_high": 1.25,
        "saturation": 0.5,
        "flow": 90,
        "state": "free",
        "model_version": "v1",
        "flags": [],
        "saturation_low": None,
        "saturation_high": None,
        "journey_delay": None,
        "delay_source": "feed",
        "read_rate": None,
        **dict.fromkeys(["saturation_now", "usual", "usual_low", "usual_high", "forecast"]),
        **dict.fromkeys(["forecast_basis", "minutes_to_critical", "inflow", "inflow_limit"]),
        "gates": [],
    }


@pytest.mark.parametrize(
    ("changes", "flag"),
    [
        ({"warming_up": True}, "warming_up"),
        ({"volume": 0, "reads": 0}, "no_reads"),
        ({"models": {}}, "no_model"),
        ({"region": "north"}, "no_model"),
        ({"window_minutes": 60}, "no_model"),
        ({"coverage": 0.49}, "low_coverage"),
    ],
)
def test_a_ratio_in_doubt_is_null_and_a_flag_says_why(changes, flag):
    given = message(**changes)
    assert [given[f] for f in ("ratio", "ratio_low", "ratio_high", "saturation")] == [None] * 4
    assert (given["state"], given["flags"]) == ("unknown", [flag])
    assert (given["volume"], given["delay"]) == (changes.get("volume", 75), 1.5)


def test_the_ratio_needs_no_delay():
    given = message(delay=None, segments=0)
    assert (given["ratio"], given["saturation"], given["flags"]) == (0.75, None, ["no_delay"])


@pytest.mark.parametrize("volume", [20, 95, 120])
def test_once_saturation_has_dropped_out_the_state_is_unknown_whatever_the_ratio(volume):
    assert message(delay=None, segments=0, volume=volume)["state"] == "unknown"


@pytest.mark.parametrize(
    ("volume", "state"), [(20, "unknown"), (95, "unknown"), (120, "oversaturated")]
)
def test_a_ratio_alone_may_hide_a_jam_while_the_delay_is_high(volume, state):
    assert message(LEAST, delay=3.0, volume=volume)["state"] == state


def test_saturation_needs_no_critical_volume():
    given = message(models(peak=-1))
    assert (given["ratio"], given["saturation"]) == (None, 0.5)
    assert given["flags"] == ["no_critical_volume"]


def test_with_coefficients_alone_the_state_follows_the_ratio():
    given = message(LEAST)
    assert (given["ratio"], given["ratio_low"], given["saturation"]) == (0.75, None, None)
    assert (given["state"], given["flags"]) == ("busy", ["no_critical_load", "no_interval"])


@pytest.mark.parametrize("beyond", [{"highest_volume": 99.0}, {"load": LOAD | {"high": None}}])
def test_what_lies_beyond_the_history_is_given_and_flagged(beyond):
    given = message(models(**beyond))
    assert (given["ratio"], given["saturation"], given["flags"]) == (0.75, 0.5, ["extrapolated"])


def test_a_volume_far_above_the_history_is_flagged():
    assert message(models(highest_volume=100.0), volume=151)["flags"] == ["unseen_volume"]


def test_a_standstill_is_oversaturated_though_hardly_anything_is_read():
    given = message(volume=2, reads=2, delay=8.0)
    assert (given["ratio"], given["saturation"], given["state"]) == (0.02, 2, "oversaturated")


def test_a_state_is_entered_at_its_threshold_and_left_below_it():
    expected = [
        (69, "free"), (70, "busy"), (90, "critical"), (100, "oversaturated"),
        (95, "oversaturated"), (94, "critical"), (99, "critical"), (85, "critical"),
        (84, "busy"), (65, "busy"), (64, "free"), (69, "free"), (120, "oversaturated"),
        (10, "free"),
    ]  # fmt: skip
    messages = messages_for([replace(WINDOW, volume=v) for v, _ in expected], LEAST, {})
    assert [(given["volume"], given["state"]) for given in messages] == expected


def test_a_long_window_is_the_mean_of_its_parts():
    by_slowdown = models()
    by_slowdown["city"].curve(1).load.delay = "slowdown"
    # Half at a standstill, which counts as 2, and half at 162 / 270 = 0.6.
    given = message(by_slowdown, parts=[Part(0.5, 18, 8.0), Part(0.5, 162, 1.0)])
    assert given["saturation"] == 1.3
    assert message(by_slowdown)["flags"] == ["few_segments"]


def test_after_lost_input_a_state_between_thresholds_is_in_doubt():
    volumes = [(95, 0.5), (87, 0), (88, 0), (80, 0), (87, 0)]
    windows = [replace(WINDOW, volume=volume, lost_share=lost) for volume, lost in volumes]
    doubts = ["state_in_doubt" in given["flags"] for given in messages_for(windows, LEAST, {})]
    assert doubts == [False, True, True, False, False]
