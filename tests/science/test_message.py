from dataclasses import replace

import pytest

from mfdvd.message import messages_for
from mfdvd.model import Model
from mfdvd.windows import Measurement
from rig.traffic import model, ms

WINDOW = Measurement("city", 1, ms(60), 75, 90, 1.5, 3, warming_up=False)
MODELS = {"city": Model.parse(model(100))}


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
        "ratio_low": None,
        "ratio_high": None,
        "saturation": None,
        "state": "busy",
        "model_version": "v1",
        "flags": [],
    }


@pytest.mark.parametrize(
    ("changes", "flag"),
    [
        ({"warming_up": True}, "warming_up"),
        ({"volume": 0, "reads": 0}, "no_reads"),
        ({"models": {}}, "no_model"),
        ({"region": "north"}, "no_model"),
        ({"window_minutes": 60}, "no_model"),
        ({"models": {"city": Model.parse(model(-1))}}, "no_critical_volume"),
    ],
)
def test_a_ratio_in_doubt_is_null_and_a_flag_says_why(changes, flag):
    given = message(**changes)
    assert (given["ratio"], given["state"], given["flags"]) == (None, "unknown", [flag])
    assert (given["volume"], given["delay"]) == (changes.get("volume", 75), 1.5)


def test_the_ratio_needs_no_delay():
    given = message(delay=None, segments=0)
    assert (given["ratio"], given["flags"]) == (0.75, ["no_delay"])


def test_a_state_is_entered_at_its_threshold_and_left_below_it():
    expected = [
        (69, "free"), (70, "busy"), (90, "critical"), (100, "oversaturated"),
        (95, "oversaturated"), (94, "critical"), (99, "critical"), (85, "critical"),
        (84, "busy"), (65, "busy"), (64, "free"), (69, "free"), (120, "oversaturated"),
        (10, "free"),
    ]  # fmt: skip
    messages = messages_for([replace(WINDOW, volume=v) for v, _ in expected], MODELS, {})
    assert [(given["volume"], given["state"]) for given in messages] == expected
