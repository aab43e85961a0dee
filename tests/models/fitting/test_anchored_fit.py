"""In the simulated city, trips end fastest at a delay of 2, and take 0.2 h in free flow."""

import re
from dataclasses import replace
from datetime import date
from statistics import NormalDist

import numpy as np
import pytest

from mfdvd.fitting.critical_point import Resamples
from mfdvd.fitting.fit import fit_history
from mfdvd.fitting.options import FitError, Options
from mfdvd.fitting.verdict import judge, warnings_of
from mfdvd.measuring.history import measure
from mfdvd.measuring.layout import Layout, Region
from mfdvd.model import Model
from mfdvd.output.message import messages_for
from rig.bathtub import UTC, days, fit_on, fitted, never_twice, only, replay
from rig.traffic import ms

NEXT_MONDAY = date(2026, 3, 9)


def test_the_critical_point_is_found_and_v_star_is_the_volume_there():
    fit = fitted()
    _, _, truth = days(5, 1.1)
    for minutes, window in fit.windows.items():
        curve, windows = window.curve, window.windows
        true = truth.rolling(minutes).mean()[windows["end_ms"] - 60_000].to_numpy()
        assert curve.load.critical_delay == pytest.approx(2, rel=0.13)
        assert curve.critical_volume == pytest.approx(
            windows["volume"][abs(true - 1) < 0.07].mean(), rel=0.03
        )
        assert curve.critical_volume_low < curve.critical_volume <= curve.critical_volume_high
        assert curve.placebo_r2 < curve.r2
    assert (fit.model.verdict, fit.reasons, warnings_of(fit)) == ("ready", [], [])
    assert Model.parse(fit.model.dump()) == fit.model
    assert fit.model.method == "anchored"


def test_saturation_follows_the_true_state_into_a_jam():
    reads, samples, truth = days(1, 1.15, NEXT_MONDAY)
    messages = replay(fitted().model, reads, samples, (60,))[60:]
    true = truth.rolling(60).mean().to_numpy()[60:]
    saturation = np.array([m["saturation"] for m in messages])
    assert abs(saturation / true - 1)[(true > 0.4) & (true < 1.5)].mean() < 0.1
    worst = true.argmax()
    assert min(true[worst], saturation[worst]) > 2
    assert messages[worst]["state"] == "oversaturated"
    assert all(m["ratio_low"] <= m["ratio"] < m["ratio_high"] for m in messages)
    assert {m["coverage"] for m in messages} == {1.0}


def test_a_message_depends_on_nothing_from_its_end_on():
    reads, samples, _ = days(1, 1.15, NEXT_MONDAY)
    cut_ms = ms(7 * 86_400 + 8 * 3600)
    spoilt = replace(samples, slowdown=np.where(samples.times_ms < cut_ms, samples.slowdown, 9))
    early = replay(fitted().model, reads.take(reads.times_ms < cut_ms), spoilt, (10, 60))
    assert early == replay(fitted().model, reads, samples, (10, 60))[: 2 * 8 * 60]


@pytest.mark.slow
def test_a_history_short_of_the_critical_point_is_said_to_be_so_and_flagged():
    reads, samples, truth = days(5, 0.9)
    fit = fit_on(reads, samples)
    assert truth.max() < 0.8
    assert (fit.model.verdict, "critical point" in fit.reasons[0].why) == ("provisional", True)
    assert any("cannot place V*" in warning for warning in warnings_of(fit))
    message = replay(fit.model, *days(1, 1.15, NEXT_MONDAY)[:2])[500]
    assert message["flags"] == ["extrapolated", "provisional_model"]


def test_the_paper_method_adds_nothing_of_ours():
    model = fit_on(*days(5, 1.05)[:2], method="paper").model
    curve = model.curve(10)
    assert (model.method, model.segments, model.cameras.shares) == ("paper", None, None)
    assert (curve.load, curve.placebo_r2, curve.critical_volume_low) == (None, None, None)
    assert curve.samples == 5 * 144 - 3  # The first window has no delay, and the ends no neighbour.


@pytest.mark.parametrize(
    ("narrow", "cause"),
    [
        (lambda reads: reads.take(reads.cameras.rows_among({"cam-1"})), "only one camera"),
        (lambda reads: reads.take(reads.times_ms < ms(86_400)), "at least two workdays"),
        (lambda reads: reads.take(reads.times_ms < ms(3600)), "too little history"),
        (lambda reads: replace(reads, times_ms=reads.times_ms + 10**10), "no workday has both"),
    ],
)
def test_what_is_missing_is_named(narrow, cause):
    reads, samples, _ = days(5, 1.05)
    with pytest.raises(FitError, match=cause):
        fit_on(narrow(reads), samples)


@pytest.mark.parametrize("count", [3, 5, 8, 33])
def test_the_bootstrap_covers_a_known_mean_nine_times_in_ten(count):
    random, day = np.random.default_rng(0), np.arange(count).repeat(5)
    resamples = Resamples(day)
    # The five values of a day are equal, so drawing them one by one would cover far less often.
    means = random.normal(10, 0.5, (1000, count))[:, day] @ resamples.weights(day).T / len(day)
    covered = [abs(own[0] - 10) <= resamples.error(own) for own in means]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.04)


def test_two_days_widen_the_bootstrap_by_student_s_t():
    normal = NormalDist()
    draws = np.array([normal.inv_cdf(share / 1000) for share in range(1, 1000)])
    assert Resamples(np.arange(2)).error(draws) / normal.inv_cdf(0.95) == pytest.approx(5.43, 0.01)


@pytest.mark.slow
def test_an_interval_has_width_in_long_windows_too():
    fit = fit_history(*days(5, 1.05)[:2], Region("city"), [180], Options(UTC))
    assert fit.model.curve(180).critical_volume_low < fit.model.curve(180).critical_volume_high


@pytest.mark.slow
def test_windows_lost_to_missing_congestion_are_counted():
    reads, samples, _ = days(5, 1.05)
    mornings = only(samples, samples.times_ms % 86_400_000 < 11.5 * 3_600_000)
    said = " ".join(warnings_of(fit_on(never_twice(reads), mornings)))
    assert re.search("Only (4[5-9]|50)% of the workdays' 60-minute", said)
    assert "There are no journeys, as only 0.0% of the reads follow one of the same plate" in said


def test_a_little_more_delay_never_lowers_saturation_or_moves_it_by_a_jump():
    reads, samples, _ = days(1, 1.15, NEXT_MONDAY)
    reads, model = reads.take(reads.times_ms % 86_400_000 < 8 * 3_600_000), fitted().model
    *_, (window,) = measure(
        reads, samples, Layout([Region("city")], [10], 600_000).under({"city": model})
    )
    for source in ("feed", "journey_delay"):
        parts = (window.parts[0]._replace(**{source: own}) for own in np.geomspace(1, 10, 232))
        said = [
            messages_for([replace(window, parts=[own])], {"city": model}, {})[0] for own in parts
        ]
        steps = np.diff(np.log([[m["saturation"], m["saturation_high"]] for m in said]), axis=0)
        assert (steps[:, 0].min() >= 0, abs(steps).max() < 0.03) == (True, True)


def test_the_fit_and_a_replay_have_the_same_load():
    fit, (reads, samples, _) = fitted(), days(5, 1.1)
    load, morning = fit.model.curve(10).load, reads.take(reads.times_ms < ms(7 * 3600))
    last = replay(fit.model, morning, samples)[-1]
    window = fit.series.query(f"end_ms == {ms(7 * 3600)} and window_minutes == 10").iloc[0]
    assert last["saturation"] == round(window["reads"] * window["slowdown"] / load.critical_load, 4)


@pytest.mark.slow
def test_few_cameras_are_flagged_with_a_wide_interval_and_the_verdict_says_where_to_add():
    reads, samples, _ = days(3, 1.15)
    few = reads.take(reads.cameras.rows_among({f"cam-{n}" for n in range(1, 17)}))
    fit = fit_history(few, samples, Region("city"), [10], Options(UTC, step_ms=300_000))
    (reason,) = [own for own in fit.reasons if "too few or too bunched" in own.why]
    assert (fit.model.verdict, "around 'cam-" in reason.next_step) == ("provisional", True)
    message = replay(fit.model, few, samples, step=600)[45]
    assert {"few_sensors", "provisional_model"} <= set(message["flags"])
    assert message["saturation_high"] > 2 * message["saturation_low"]


def test_a_forecast_that_is_worse_than_no_change_is_a_reason():
    errors = {10: {"usual_day": {30: {"error": 0.11, "no_change_error": 0.1}}}}
    fit = judge(replace(fitted(), forecast_errors=errors))
    (reason,) = fit.reasons
    assert (fit.model.verdict, "worse than guessing" in reason.why) == ("provisional", True)
