from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mfdvd import validation
from mfdvd.fitting.fit import fit_history
from mfdvd.fitting.options import FitError, Options
from mfdvd.labels import Labels
from mfdvd.measuring.layout import Region
from mfdvd.validation import errors, route_test
from rig.bathtub import UTC, days
from rig.traffic import ms, samples_of

pytestmark = pytest.mark.slow

CITY = Region("city")


def camera_tests(reads, samples):
    fit = fit_history(reads, samples, CITY, [60], Options(UTC, step_ms=600_000))
    return validation.camera_tests(validation.nested_fits(fit, reads, samples, CITY))


def test_cameras_that_all_see_the_same_traffic_pass():
    scaling, invariant = camera_tests(*days(5, 1.05)[:2])
    assert (scaling.verdict, invariant.verdict) == ("holds", "holds")
    k1, k2 = map(float, scaling.results[0].found.split(","))
    assert 1 < k1 < k2 < 60 / 34


def test_cameras_that_each_see_their_own_part_of_the_day_fail():
    reads, samples, _ = days(5, 1.05)
    # Six cameras. Each takes every read for four hours of the day, and 5% of them otherwise.
    by_hour = reads.times_ms // 3_600_000 % 24 // 4
    codes = np.where(reads.cameras.codes < 18, reads.cameras.codes % 6, by_hour)
    scaling, _ = camera_tests(replace(reads, cameras=Labels(list("abcdef"), codes)), samples)
    assert scaling.conclusion.startswith("It does not hold that")


def test_k_for_windows_is_their_ratio_when_no_plate_is_read_twice():
    reads, samples, _ = days(5, 1.05)
    once = replace(reads, plates=Labels(list(map(str, range(len(reads)))), np.arange(len(reads))))
    fit = fit_history(once, samples, CITY, [10, 20, 30, 60], Options(UTC, method="paper"))
    ks = validation.window_test(fit).results[0].found.split(",")
    assert list(map(float, ks)) == pytest.approx([2, 3, 6], rel=0.04)


@pytest.mark.parametrize(
    ("found", "verdict"),
    [
        (0.04, "holds"),
        (0.14, "holds"),
        (0.16, "doubtful"),
        (0.31, "fails"),
        (np.nan, "cannot tell"),
    ],
)
def test_an_error_is_judged_against_the_papers_own(found, verdict):
    assert errors("", [0.0, found], [0.001, 0.1]).verdict == verdict


def two_way_road(there, back):
    """A link of 30 s and one of 90 s, with these indices through two hours."""
    links = pd.DataFrame(
        [("there", "a", "b", 30.0), ("back", "b", "a", 90.0)],
        columns=["segment", "from_node", "to_node", "free_flow_seconds"],
    )
    rows = [(n, s, i) for n, i in (("there", there), ("back", back)) for s in range(0, 7200, 600)]
    return (
        links,
        samples_of(rows),
        pd.DataFrame({"end_ms": [ms(3600)], "delay": (there + back) / 2}),
    )


def test_routes_weigh_links_by_free_flow_time():
    assert route_test(*two_way_road(2, 2)).results[0].found == "0.00%"
    # Trips meet (30 × 1 + 90 × 5) / 120 = 4, and D is 3.
    test = route_test(*two_way_road(1, 5))
    assert float(test.results[0].found.rstrip("%")) == pytest.approx(25, abs=0.01)
    assert test.verdict == "fails"


def test_links_of_another_city_are_refused():
    links, samples, hours = two_way_road(2, 2)
    with pytest.raises(FitError, match="no link has the name of a segment"):
        route_test(links.assign(segment=["x", "y"]), samples, hours)


def test_hours_in_which_the_feed_was_silent_are_left_out():
    links, samples, hours = two_way_road(2, 2)
    hours.loc[1] = ms(8 * 3600), np.nan
    assert route_test(links, samples, hours).results[0].found == "0.00%"
