"""What `fit` learns of the days, held against days that it has not seen."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from mfdvd.fitting.forecast import learn_forecasting
from mfdvd.fitting.options import Options
from mfdvd.fitting.usual_days import calendar_of, quantiles
from mfdvd.model.days import Calendar
from mfdvd.timebase import MINUTE_MS
from rig.bathtub import UTC, days, fitted, morning, replay
from rig.traffic import ms
from studies.accuracy.looking_ahead import figures


def learnt(levels, every=10, calendar=None):
    """`levels` has a row for each day from Monday."""
    ends_ms = ms(0) + every * MINUTE_MS * np.arange(levels.size)
    table = pd.DataFrame(
        {"end_ms": ends_ms, "saturation": levels.ravel(), "saturation_now": np.nan}
    )
    return learn_forecasting(table, calendar or Calendar(), Options(UTC))


def test_each_kind_of_day_has_its_own_course_and_a_gridlock_does_not_move_it():
    levels = np.repeat([[0.6], [0.2], [0.6], [0.6], [0.6], [0.4], [0.2], [3.0], [0.6]], 144, axis=1)
    usual = learnt(levels, calendar=Calendar(holidays=[date(2026, 3, 3)])).forecasting.usual
    assert {kind: day.saturation[72] for kind, day in usual.items()} == {
        "workday": 0.6,
        "holiday": 0.2,
        "saturday": 0.4,
    }


def test_hours_that_the_history_lacks_have_no_usual():
    levels = np.full((3, 144), np.nan)
    levels[:, 60:120] = 0.5
    course = learnt(levels).forecasting.usual["workday"].saturation
    assert (course[30], course[90]) == (None, 0.5)


def test_hourly_windows_give_a_usual_day_but_no_forecast():
    found = learnt(np.full((5, 24), 0.5), every=60).forecasting
    assert (found.usual["workday"].saturation[75], found.by_usual_day) == (0.5, None)


def test_days_left_out_show_that_noise_cannot_be_learnt():
    levels = np.random.default_rng(0).uniform(0.2, 0.6, (2, 144))
    found = learnt(levels).errors["usual_day"][30]
    # The best guess, which is the mean, is off by 0.1. A day's own course would do far better.
    assert found["error"] > 0.095


def test_the_calendar_reaches_three_years_ahead():
    calendar = calendar_of(lambda day: day.weekday() < 5 and day.day != 1, date(2026, 3, 6))
    assert (calendar.kind_of(date(2029, 3, 1)), calendar.workdays) == ("holiday", [])


def test_our_quantiles_are_numpys():
    values = np.random.default_rng(0).random((9, 20))
    values[:4][values[:4] < 0.5] = np.nan
    assert quantiles(values, (0.1, 0.5)) == pytest.approx(
        np.nanquantile(values, (0.1, 0.5), axis=0)
    )


@pytest.mark.slow
@pytest.mark.parametrize("demand", [0.85, 1.15])
def test_a_day_lighter_or_heavier_than_any_before_is_forecast_and_warned_of(demand):
    reads, samples, truth = days(1, demand, date(2026, 3, 10))
    messages = pd.DataFrame(replay(fitted().model, reads, samples))
    messages = messages.set_index(pd.to_datetime(messages["window_end"]))
    truth = truth.set_axis(pd.to_datetime(truth.index + MINUTE_MS, unit="ms", utc=True))
    found = figures(messages, {1: truth, 10: truth.rolling(10).mean()})
    assert found["error 30"] < 0.85
    assert found["covered"] > 0.8
    assert found["now over window"] < 0.9
    assert (found["in time"], found["false"]) == (found["crossings"], 0)
    assert found["crossings"] == (demand > 1.1)


@pytest.mark.slow
def test_no_message_depends_on_what_came_after_it():
    model, (reads, samples) = fitted().model, morning()
    cut_ms = ms(7 * 86_400 + 8 * 3600)
    early = replay(model, reads.take(reads.times_ms < cut_ms), samples.between(0, cut_ms))
    assert early == replay(model, reads, samples)[: len(early)]
    assert early[-1]["forecast"]["30"]["saturation"] > early[-1]["saturation"]


@pytest.mark.slow
def test_a_lasting_gridlock_is_not_forecast_to_melt_away():
    reads, samples, _ = days(1, 1.45, date(2026, 3, 10))
    noon = next(m for m in replay(fitted().model, reads, samples) if "T12" in m["window_end"])
    assert noon["saturation"] > 2 > 3 * noon["usual"]
    assert noon["forecast"]["30"]["saturation"] > 0.9 * noon["saturation"]


@pytest.mark.slow
def test_this_minute_has_no_number_while_all_reads_have_stopped():
    model, (reads, samples) = fitted().model, morning()
    minute = (reads.times_ms - ms(7 * 86_400 + 7 * 3600)) // MINUTE_MS
    messages = replay(model, reads.take((minute < 0) | (minute > 1)), samples, (60,))
    after = {m["window_end"][11:16]: m for m in messages}
    assert after["07:04"]["saturation"]
    assert after["07:04"]["saturation_now"] is None
    assert after["07:08"]["saturation_now"] > after["06:59"]["saturation_now"]
