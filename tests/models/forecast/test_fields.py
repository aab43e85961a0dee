"""The usual day and the forecast, under models whose answers can be worked out by hand."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from mfdvd.forecast.fields import error_of, forecast_fields, minutes_to_critical
from mfdvd.forecast.usual import UsualDelays, as_texts
from mfdvd.model import Model, ModelError
from mfdvd.model.days import Calendar
from rig.traffic import forecasting, watchful_model

# It rises by 0.1 in each hour of the day.
RISING = [mark / 60 for mark in range(144)]
DAYS_OFF = {"holidays": ["2026-03-03"], "workdays": ["2026-03-08"]}


def model_of(usual=RISING, **changes):
    return Model.parse(watchful_model(["cam-0"], **forecasting([1], usual) | changes))


def fields(model, day, time="05:00", level=0.5, now=0.5):
    moment = datetime.fromisoformat(f"2026-03-{day:02}T{time}").replace(
        tzinfo=ZoneInfo(model.timezone)
    )
    return forecast_fields(model, 1, 1000 * int(moment.timestamp()), level, now)


def test_a_usual_day_is_forecast_to_stay_usual():
    found = fields(model_of(), 2, "05:03", 0.505, 0.505)
    assert [found[name] for name in ("usual_low", "usual", "usual_high")] == [0.4545, 0.505, 0.5555]
    assert {ahead: told["saturation"] for ahead, told in found["forecast"].items()} == {
        "15": 0.53,
        "30": 0.555,
        "60": 0.605,
    }
    low, high = (0.655 * np.exp(side * 0.1) - 0.1 for side in (-1, 1))
    assert found["forecast"]["30"] == pytest.approx(
        {"saturation": 0.555, "low": low, "high": high}, abs=1e-4
    )


@pytest.mark.parametrize(
    ("day", "is_workday"), [(2, True), (3, False), (7, False), (8, True), (15, False)]
)
def test_a_kind_of_day_that_the_history_lacks_rests_on_the_trend(day, is_workday):
    found = fields(model_of(calendar=DAYS_OFF), day, now=0.6)
    assert (found["usual"], found["forecast_basis"]) == (
        (0.5, "usual_day") if is_workday else (None, "trend")
    )
    assert found["forecast"]["60"]["saturation"] == 0.6


def test_saturdays_differ_from_other_days_off_and_own_days_go_first():
    calendar = Calendar.model_validate(DAYS_OFF).amended([date(2026, 3, 4)], [date(2026, 3, 3)])
    kinds = [calendar.kind_of(date(2026, 3, day)) for day in (3, 4, 7, 8, 15)]
    assert kinds == ["workday", "holiday", "saturday", "workday", "holiday"]


@pytest.mark.parametrize("day", [27, 30])
def test_the_usual_day_keeps_to_the_clock_when_summer_time_begins(day):
    assert fields(model_of(timezone="Europe/Berlin"), day)["usual"] == 0.5


def test_with_no_saturation_there_is_a_usual_but_no_forecast():
    found = fields(model_of(), 2, level=None, now=None)
    assert (found["usual"], found["forecast"], found["minutes_to_critical"]) == (0.5, None, None)


def test_a_model_with_no_forecast_still_says_that_the_city_has_tipped():
    old = Model.parse(watchful_model(["cam-0"]))
    assert [forecast_fields(old, 1, 0, s, s)["minutes_to_critical"] for s in (0.99, 1)] == [None, 0]


@pytest.mark.parametrize(
    ("level", "course", "minutes"),
    [
        (0.8, [0.9, 1.1, 1.3, 1.2], 23),
        (0.5, [0.6, 0.7, 0.8, 0.9], None),
        (0.5, [0.7, 0.9, 0.96, 0.9], 45),
        (0.97, [0.96, 0.9, 0.8, 0.7], None),
        (0.999, [1.5, 2, 2, 2], 1),
        (1.2, [0.9, 0.8, 0.7, 0.6], 0),
    ],
)
def test_minutes_to_critical(level, course, minutes):
    assert minutes_to_critical(level, course) == minutes


def test_the_error_stands_beside_that_of_no_change():
    told = {"saturation": 0.6, "low": 0.5, "high": 0.7}
    assert error_of([(0.4, told, 0.65), (0.4, told, 0.85)]) == {
        "error": 0.15,
        "no_change_error": 0.35,
        "covered": 0.5,
        "forecasts": 2,
    }
    assert error_of([]) is None


def test_usual_delays_are_kept_to_within_3_percent():
    texts = as_texts(np.array([[1, 2, 7, np.nan], [0.5, 100, 1, 1]]))
    delays = UsualDelays(texts)
    assert delays.at(9 * 60) == pytest.approx([2, 19.6], rel=0.03)
    assert delays.at(12 * 60)[0] == pytest.approx(4.5, rel=0.03)
    assert np.isnan(delays.at(21 * 60)[0])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"calendar": None}, "need the calendar"),
        ({"timezone": "Mars/Olympus"}, "known timezone"),
        ({"usual": [0.5] * 24}, "at least 144"),
        ({"usual_roads": {"segments": [], "corridors": [0], "delays": {}}}, "journeys lack"),
        (
            {"usual_roads": {"segments": ["a"], "corridors": [], "delays": {"workday": ["é"]}}},
            "pattern",
        ),
    ],
)
def test_a_damaged_forecast_is_refused_with_its_cause(changes, cause):
    with pytest.raises(ModelError, match=cause):
        model_of(**changes)
