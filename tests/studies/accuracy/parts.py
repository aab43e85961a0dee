"""What each part of the estimator buys: it is taken away, and every city is scored again."""

from contextlib import nullcontext
from unittest.mock import patch

import numpy as np

from mfdvd import saturation
from mfdvd.fitting import critical_point, learnt, loads
from mfdvd.sensors import journey_delay as delay
from studies.accuracy.cases import Case
from studies.accuracy.cities import PUT_ASIDE
from studies.accuracy.score import score


def _highest_point(grid, curve):
    return grid[curve[loads.first_hill(curve)].argmax()]


# These change what is measured, so that is done again.
IN_MEASURING = {
    "the limit on a leg with a stop": (delay, "_MOST_GROWTH", np.inf),
    "overdue vehicles": (delay, "_SURELY_DUE", 0),
}
PARTS = IN_MEASURING | {
    "trips in the peak": (loads.Loads, "served", property(lambda own: own.flow)),
    "reads in the peak": (loads.Loads, "served", property(lambda own: own.trips)),
    "only building windows": (loads, "_LOADING_SHARE", 0),
    "less weight on odd windows": (critical_point, "_FAR_OFF", np.inf),
    "the middle of the top": (critical_point, "peak_of", _highest_point),
    "the spill": (learnt, "SPILL", 0.0),
    "the floor": (saturation, "_at_least", lambda jam: 0),
    "the limit on the feed": (loads, "_FEED_REACH", 100.0),
}


def part_rows(name):
    """Only a city whose whole model is ready counts."""
    case = Case(name)
    for part in () if case.replayed((10,))[0].reasons else ("nothing", *PARTS):
        with patch.object(*PARTS[part]) if part in PARTS else nullcontext():
            messages = case.replayed((10,), part * (part in IN_MEASURING))[1]
        yield {"without": part, "aside": name in PUT_ASIDE} | score(messages.loc[10], case.true[10])


def summary(rows):
    by_part = rows.groupby(["aside", "without"], sort=False)
    means = by_part[["error", "caught", "false", "calm"]].mean()
    return means.assign(worst=by_part["error"].max()).reset_index()
