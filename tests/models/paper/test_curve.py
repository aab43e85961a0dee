import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfdvd import critical_volume


@pytest.mark.parametrize(
    ("a", "b", "c", "peak"),
    [
        (0, -0.005, 3, 300),
        (1, -6, 9, 1),  # G' = 3(V − 1)(V − 3): a peak, then a trough
        (-1, 6, -9, 3),  # a trough, then a peak
        (-1, 0, 12, 2),
        (1e-30, -0.005, 3, 300),  # the school formula cancels to 0 here
    ],
)
def test_the_critical_volume_is_the_first_peak(a, b, c, peak):
    assert critical_volume(a, b, c) == pytest.approx(peak, rel=1e-12)


@pytest.mark.parametrize(
    ("a", "b", "c"),
    [(0, 0, 3), (0, 0, 0), (0, 1, -2), (1, 0, 1), (1, -3, 3), (0, -1, -2), (1, 6, 9), (1, -1, 0)],
)
def test_a_curve_with_no_peak_above_zero_has_none(a, b, c):
    assert critical_volume(a, b, c) is None


@settings(derandomize=True, database=None)
@given(*[st.integers(-9, 9)] * 3)
def test_it_agrees_with_a_search_along_the_curve(a, b, c):
    volume = np.arange(0, 20, 0.001)
    rising = np.diff(a * volume**3 + b * volume**2 + c * volume) > 0
    peaks = volume[1:-1][rising[:-1] & ~rising[1:]]
    expected = pytest.approx(peaks[0], abs=0.002) if len(peaks) else None
    assert critical_volume(a, b, c) == expected
