import numpy as np
import pytest

from mfdvd.paper.assumptions import Volumes

# Two days, at 03:00 and in the peak at 08:00. The larger count is 1, 3, 1 and 3 times the smaller.
VOLUMES = Volumes(
    smaller=np.array([10.0, 100, 30, 200]),
    larger=np.array([10.0, 300, 30, 600]),
    minute=np.array([180, 480, 180, 480]),
)


def test_k_is_the_mean_growth_of_the_volume():
    assert (VOLUMES.k, VOLUMES.spread_of_k) == pytest.approx((2, (4 / 3) ** 0.5 / 2))
    assert VOLUMES.scaling_errors() == pytest.approx((2 / 3, 1 / 3))


def test_the_ratios_agree_where_v_star_grows_as_the_volume_does():
    assert VOLUMES.ratio_errors(200, 600) == pytest.approx((1, 0))
    assert VOLUMES.critical_error(200, 600) == pytest.approx(0.5)


def test_the_mean_day_has_each_hour_once():
    assert np.array(VOLUMES.mean_day()).tolist() == [[20, 150], [20, 450], [180, 480]]
