import numpy as np
import pytest
from scipy import stats

from mfdvd.output.period import change_in
from mfdvd.student import student_quantile


@pytest.mark.parametrize("degrees", [1, 1.01, 1.5, 2, 3.7, 10, 365, 5000])
def test_the_quantile_is_scipy_s(degrees):
    assert student_quantile(0.95, degrees) == pytest.approx(stats.t.ppf(0.95, degrees), rel=1e-9)


@pytest.mark.parametrize(("days_before", "days_after"), [(2, 2), (2, 9), (30, 5)])
def test_the_interval_of_a_change_is_welch_s(days_before, days_after):
    random = np.random.default_rng(0)
    before, after = random.uniform(90, 110, days_before), random.uniform(70, 150, days_after)
    welch = stats.ttest_ind(np.log(after), np.log(before), equal_var=False)
    found = change_in(list(before), list(after))
    expected = np.expm1(welch.confidence_interval(0.9))
    assert [found["low"], found["high"]] == pytest.approx(expected, abs=1e-4)
