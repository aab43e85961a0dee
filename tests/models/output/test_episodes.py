"""The early warnings. A timeline has one letter for each five minutes."""

import pytest

from mfdvd.output.alerts import Alerts
from mfdvd.timebase import MINUTE_MS, from_rfc3339
from rig.traffic import message, ms

EXTRA = ("overload_expected", "unusual")
USUAL = {"usual": 0.4, "usual_low": 0.3, "usual_high": 0.45, "minutes_to_critical": None}
USUAL |= {"forecast": None}
# Usual, a little high, far too high, far too low, warned, over, and no data.
LETTERS = {
    ".": (0.4, {}),
    "h": (0.55, {}),
    "H": (0.6, {}),
    "L": (0.15, {}),
    "w": (0.5, {"minutes_to_critical": 25}),
    "o": (1.1, {"minutes_to_critical": 0, "usual_high": 1.0}),
    "?": (None, {}),
}
CASES = [
    pytest.param(".wwwoo", " w", id="a warning goes out at once, and once"),
    pytest.param("w.w.w..w", "w", id="flapping is one warning"),
    pytest.param("w...w", "w   w", id="the next rush gets its own"),
    pytest.param(".oowo.w", "", id="hovering around 1 is no warning"),
    pytest.param("hhhhhh", "", id="a little high is not far"),
    pytest.param(".HHHHHH", "    u", id="far must last a quarter of an hour"),
    pytest.param("HHH.HHH?HHLL", "", id="and without a break"),
    pytest.param("LLLL...HHHH", "   u      u", id="too empty counts too"),
]


def messages_of(timeline):
    return [
        message(5 * at, LETTERS[letter][0], **USUAL | LETTERS[letter][1])
        for at, letter in enumerate(timeline)
    ]


def alerter(extra=EXTRA):
    return Alerts([1], 15 * MINUTE_MS, extra)


@pytest.mark.parametrize(("timeline", "expected"), CASES)
def test_what_is_announced(timeline, expected):
    drawn = [" "] * len(timeline)
    for alert in alerter().after(messages_of(timeline)):
        if alert["kind"] in EXTRA:
            at = (from_rfc3339(alert["window_end"]) - ms(0)) // (5 * MINUTE_MS)
            drawn[at] = "u" if alert["kind"] == "unusual" else "w"
    assert "".join(drawn).rstrip() == expected


@pytest.mark.parametrize("timeline", [case.values[0] for case in CASES])
def test_a_new_closer_goes_on_from_the_topics_and_the_other_alerts_stay_the_same(timeline):
    messages = messages_of(timeline)
    whole = alerter().after(messages)
    for cut in range(len(messages)):
        before, second = alerter().after(messages[:cut]), alerter()
        second.recall(before, messages[:cut])
        assert before + second.after(messages[cut:]) == whole
    assert alerter(()).after(messages) == [a for a in whole if a["kind"] not in EXTRA]
    assert len({alert["id"] for alert in whole}) == len(whole)


def test_the_words_say_when_and_how_far():
    warning, far = alerter().after(messages_of("wHHHH"))
    assert "expected to pass its tipping point in about 25 minutes" in warning["summary"]
    assert (
        far["summary"]
        == "city is far fuller than usual, at a saturation of 0.60 where 0.40 is usual."
    )


def test_a_warning_in_free_flow_is_no_all_clear_and_gives_the_earliest_time():
    forecast = {"15": {"high": 0.9}, "30": {"high": 1.2}, "60": {"high": 1.5}}
    (alert,) = alerter().after(
        [message(0, 0.5, **USUAL | {"minutes_to_critical": 60, "forecast": forecast})]
    )
    assert (alert["state"], alert["earliest_minutes_to_critical"]) == ("free", 20)
    assert alert["summary"].startswith("Warning: ")
    assert "in about 60 minutes, and may do so in 20." in alert["summary"]
    assert alert["action"].startswith("Get ready")
