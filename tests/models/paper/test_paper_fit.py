from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from mfdvd.fitting.curves import fit_window
from mfdvd.fitting.measure import series_of
from mfdvd.fitting.options import FitError, Options
from mfdvd.measuring.layout import Layout, Region
from rig.traffic import ms, reads_of, samples_of

UTC = ZoneInfo("UTC")
PEAKED = (-1e-8, -4e-4, 3.0)
TAU0 = [0.4, 0.2, 0.5, 0.3]


def fit_curve(series, minutes, zone, **choices):
    return fit_window(series, minutes, Options(zone, method="paper", **choices)).curve


def series_that_satisfies(coefficients, offset_hours=0):
    """Four workdays of 10-minute windows, in runs of three with a gap after each.

    Only a run's middle window is a sample. Its neighbours are set so that the equation holds.
    """
    random = np.random.default_rng(1)
    outflow = np.polynomial.Polynomial([0, *coefficients[::-1]])
    rows = []
    for start_minute in range(50, 4 * 1440, 50):
        hour = start_minute // 60 % 24
        tau0 = TAU0[0 if 7 <= hour < 10 else 1 if 10 <= hour < 16 else 2 if 16 <= hour < 20 else 3]
        volume, delay = random.uniform(800, 2500), random.uniform(1.2, 3)
        rate = random.uniform(-300, 300)
        beta = (rate + outflow(volume)) / outflow(volume + tau0 * delay * rate)
        delay_rate = (beta - 1) / tau0
        for k in (-1, 0, 1):
            end_ms = ms((start_minute + 10 * (k + 1) - 60 * offset_hours) * 60)
            rows.append((end_ms, 10, volume + k * rate / 6, delay + k * delay_rate / 6))
    return pd.DataFrame(rows, columns=["end_ms", "window_minutes", "volume", "delay"])


@pytest.mark.parametrize(("zone", "offset_hours"), [("UTC", 0), ("Asia/Shanghai", 8)])
def test_known_coefficients_are_recovered(zone, offset_hours):
    curve = fit_curve(series_that_satisfies(PEAKED, offset_hours), 10, ZoneInfo(zone))
    assert (curve.a, curve.b, curve.c) == pytest.approx(PEAKED, rel=1e-6)
    assert curve.tau0 == TAU0
    assert curve.critical_volume == pytest.approx(10_000 / 3)
    assert (curve.r2, curve.rmse, curve.smape) == pytest.approx((1, 0, 0), abs=1e-6)
    assert curve.samples == 115


def test_no_peak_is_invented():
    curve = fit_curve(series_that_satisfies((1e-8, 1e-4, 2.0)), 10, UTC)
    assert curve.c == pytest.approx(2.0)
    assert curve.critical_volume is None


def test_weekends_are_left_out():
    workdays = series_that_satisfies(PEAKED)
    weekend = series_that_satisfies((0, -1e-4, 1.0), offset_hours=-5 * 24)
    weekend = weekend[weekend["end_ms"] < ms(7 * 86_400)]
    assert fit_curve(pd.concat([workdays, weekend]), 10, UTC) == fit_curve(workdays, 10, UTC)


def test_the_errors_are_those_of_the_fitted_equation():
    series = series_that_satisfies(PEAKED)
    series["volume"] += np.random.default_rng(2).normal(0, 20, len(series))
    curve = fit_curve(series, 10, UTC)

    (before, volume, after), delays = (
        series[name].to_numpy().reshape(-1, 3).T for name in ("volume", "delay")
    )
    hours = np.arange(50, 4 * 1440, 50) // 60 % 24
    tau0 = np.array(curve.tau0)[np.digitize(hours, [7, 10, 16, 20]) - 1]
    outflow = np.polynomial.Polynomial([0, curve.c, curve.b, curve.a])
    rate = (after - before) * 3
    beta = 1 + tau0 * (delays[2] - delays[0]) * 3
    fitted = beta * outflow(volume + tau0 * delays[1] * rate) - outflow(volume)
    assert curve.rmse == pytest.approx(np.sqrt(np.mean((fitted - rate) ** 2)))
    assert curve.r2 == pytest.approx(1 - curve.rmse**2 / rate.var())
    assert curve.smape == pytest.approx(np.mean(2 * abs(fitted - rate) / (abs(fitted) + abs(rate))))


def test_too_little_history_is_named():
    with pytest.raises(FitError, match="only 5 workday windows"):
        fit_curve(series_that_satisfies(PEAKED).head(15), 10, UTC)


def test_windows_that_a_gap_in_the_reads_touches_are_not_in_the_series():
    # minute  0 ── reads ── 35   (nothing)   64 ── reads ── 90
    seconds = [*range(0, 35 * 60, 5), *range(64 * 60, 90 * 60, 5)]
    reads = reads_of([(f"P{second}", "x", second) for second in seconds])
    samples = samples_of([("a", minute * 60, 2.0) for minute in range(0, 90, 10)])
    series = series_of(reads, samples, Layout([Region("city")], [10], 600_000), lambda step: None)
    assert series["end_ms"].tolist() == [ms(minute * 60) for minute in (10, 20, 30, 80, 90)]
    assert set(series["volume"]) == {120}


def test_periods_and_the_grid_are_settings():
    series = series_that_satisfies(PEAKED)
    curve = fit_curve(series, 10, UTC, periods=(7, 10, 13, 16, 20), free_flow_hours=sorted(TAU0))
    assert curve.tau0 == [0.4, 0.2, 0.2, 0.5, 0.3]
    assert curve.r2 == pytest.approx(1)


def test_the_mean_day_is_fitted_as_one_day_that_wraps_at_midnight():
    hours = np.arange(4 * 24)
    swing = np.sin(hours * np.pi / 12)
    day = pd.DataFrame({"end_ms": [ms(3600 * (hour + 1)) for hour in hours], "window_minutes": 60})
    day = day.assign(volume=2000 + 1000 * swing, delay=1.5 + 0.3 * swing**3)
    # These days differ, but their mean is the day above.
    varied = day.assign(volume=day["volume"] * np.repeat([0.8, 1.2, 0.9, 1.1], 24))
    mean_day = fit_curve(varied, 60, UTC, mean_day=True)
    # With a window to spare at each end, every hour of the day is a sample once.
    one_day = fit_curve(day[23:49], 60, UTC)
    assert mean_day.samples == one_day.samples == 24
    assert (mean_day.a, mean_day.b, mean_day.c) == pytest.approx((one_day.a, one_day.b, one_day.c))


def test_a_constant_delay_is_named():
    with pytest.raises(FitError, match=r"the delay is constant at 1\.25"):
        fit_curve(series_that_satisfies(PEAKED).assign(delay=1.25), 10, UTC)


def test_a_mean_day_needs_whole_windows():
    with pytest.raises(FitError, match="divides 24 hours"):
        fit_curve(series_that_satisfies(PEAKED), 7, UTC, mean_day=True)
