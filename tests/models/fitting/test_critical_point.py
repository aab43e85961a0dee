"""Placing the peak of flow against load, on made-up series whose peak is known."""

import numpy as np
import pandas as pd
import pytest

from mfdvd.fitting.fit import fit_series
from mfdvd.fitting.options import FitError, Options
from rig.bathtub import UTC
from rig.traffic import ms

PEAK = 2000


def parabola(level):
    return level * (2 - level)


def flat_top(level):
    """It rises twice as steeply as the parabola, stays level around 1, and then falls."""
    return np.minimum.reduce([2 * level, 1 + 0 * level, 1.45 - 0.3 * level])


def series(highest, shape=parabola):
    """`highest` is each day's highest load, over the critical one."""
    hours, random = np.arange(144) / 6, np.random.default_rng(0)
    humps = 0.03 + sum(np.exp(-(((hours - at) / 1.5) ** 2)) for at in (8, 18))
    level = np.concatenate([top * humps / 1.03 for top in highest])
    flow = PEAK / 2 * shape(level)
    reads = flow * random.normal(1, 0.01, len(level))
    columns = {"volume": 0.6 * reads, "reads": reads, "delay": PEAK * level / flow}
    ends_ms = ms(600) + 600_000 * np.arange(len(level))
    table = pd.DataFrame(columns | {"end_ms": ends_ms, "window_minutes": 10})
    return table.assign(slowdown=np.nan)


def fit(table, **choices):
    return fit_series(table, "city", [10], Options(UTC, **choices))


def load_of(table, **choices):
    return fit(table, **choices).model.curve(10).load


@pytest.mark.parametrize("shape", [parabola, flat_top])
def test_a_peak_that_several_days_pass_is_placed_whatever_its_shape(shape):
    highest = 1.6 if shape is parabola else 2.4
    load = load_of(series([0.8, highest, 0.9, highest, 0.7], shape))
    assert (load.basis, load.extrapolated) == ("placed", False)
    assert load.critical_load == pytest.approx(PEAK, rel=0.13)
    assert load.low < PEAK < load.high


def test_a_fall_on_one_day_is_kept_but_not_called_placed():
    fitted = fit(series([0.7, 1.6, 0.8, 0.75, 0.7]))
    load = fitted.model.curve(10).load
    assert (load.basis, load.extrapolated) == ("unconfirmed", True)
    assert load.critical_load == pytest.approx(PEAK, rel=0.1)
    assert "on only one day" in fitted.reasons[0].why


@pytest.mark.parametrize("highest", [0.5, 0.7, 0.9])
def test_a_history_that_stops_short_owns_up_to_it(highest):
    fitted = fit(series([highest] * 5))
    load = fitted.model.curve(10).load
    assert (load.basis, load.extrapolated) == ("short", True)
    assert load.low < PEAK < load.high < 3.2 * load.low
    assert "Flow never fell as the load rose" in fitted.reasons[0].why


@pytest.mark.parametrize("stated", [{"critical_delay": 2.0}, {"critical_volumes": {10: 600.0}}])
def test_a_stated_point_places_a_short_history(stated):
    curve = fit(series([0.65] * 5), **stated).model.curve(10)
    assert (curve.load.basis, curve.extrapolated) == ("stated", False)
    assert curve.load.critical_load == pytest.approx(PEAK, rel=0.12)
    assert curve.critical_volume == pytest.approx(600, rel=0.05)


@pytest.mark.parametrize(
    ("highest", "stated", "cause"),
    [
        (0.6, {"critical_delay": 1.001}, "no more than that of light traffic"),
        (0.6, {"critical_volumes": {10: 1e6}}, "check its unit and its window length"),
        (1.6, {"critical_volumes": {10: 900.0}}, "above all that the history shows"),
    ],
)
def test_a_stated_point_that_the_history_rules_out_is_refused(highest, stated, cause):
    with pytest.raises(FitError, match=cause):
        fit(series([highest] * 5), **stated)
