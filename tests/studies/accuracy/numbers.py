"""Fit the numbers of `mfdvd/fitting/learnt.py`, and try them on each town left out in turn.

The cities put aside count for `LEAST_ERROR` alone, which moves no saturation and no verdict.
"""

import math
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

from mfdvd.fitting import learnt
from studies.accuracy.cases import Case
from studies.accuracy.cities import PUT_ASIDE
from studies.accuracy.score import judged, score

SPILLS, COVERED = (0.0, 0.25, 0.5), 0.8
# A point of overloads that are missed counts as this many points of error.
MISSED_COST = 0.5
# Tops are flat, so the truth itself is good to only 15%. A window scatters by 10% more.
TRUTH_ERROR = 0.18


def number_rows(name):
    """A window's miss is the logarithm of its saturation over the truth."""

    def misses(messages):
        true = case.true[10][judged(case.true[10])]
        return np.log(messages.loc[10]["saturation"].astype(float) / true).dropna().to_numpy()

    case, costs = Case(name), []
    for spill in () if name in PUT_ASIDE else SPILLS:
        with patch.object(learnt, "SPILL", spill):
            figures = score(case.replayed((10,))[1].loc[10], case.true[10])
        costs.append(figures["error"] + MISSED_COST * np.nan_to_num(1 - figures["caught"]))
    fit, messages = case.replayed((10,))
    row = {"town": name.partition(",")[0], "ready": not fit.reasons, "costs": np.array(costs)}
    if fit.windows[10].point.basis == "placed":
        row |= {"misses": misses(messages), "telling": fit.spread.telling}
    if name != "i405" and "," not in name and name not in PUT_ASIDE:
        fit, messages = Case(name, "mild").replayed((10,))
        if (point := fit.windows[10].point).basis == "short":
            own = misses(messages)
            beyond = math.log(point.load / point.curve.load[-1]) + np.median(own)
            row |= {
                "beyond": beyond,
                "elasticity": point.elasticity,
                "scatter": own - np.median(own),
            }
    yield row


def summary(rows):
    """`left out` is a mean over the cities, each judged by numbers from the other towns alone."""
    every_ready, rows = rows[rows["ready"]], rows[~rows["city"].isin(PUT_ASIDE)]
    placed, short = rows.dropna(subset="telling"), rows.dropna(subset="beyond")
    ready = rows[rows["ready"]]

    def left_out(table, fit, judge):
        return [judge(fit(table[table["town"] != own.town]), own) for own in table.itertuples()]

    def covers(numbers, own):
        return np.mean(abs(own.misses) <= _doubt(numbers, own.telling))

    def mild_misses(line, own):
        return own.scatter + own.beyond - line * own.elasticity

    mild = [abs(own) for own in left_out(short, _line, mild_misses)]
    spill_gain = left_out(ready, _spill, lambda at, own: own.costs[0] - own.costs[at])
    covered = np.mean(np.array(left_out(placed, _doubts, covers)) >= 0.8)
    mild_error = np.median([own.mean() for own in mild])
    short_error = np.quantile(np.concatenate([np.resize(own, 1000) for own in mild]), 0.9)
    beside_error = math.sqrt(short_error**2 - learnt.ERROR**2 / 2)
    mild_covered = np.mean([np.mean(own <= short_error) >= 0.8 for own in mild])
    held = left_out(
        every_ready, _least, lambda least, own: np.mean(abs(own.misses) <= least) >= 0.8
    )
    found = [
        ("ERROR, FEW_CAMERAS", _doubts(placed), "cities covered to 80%", covered),
        ("LEAST_ERROR", _least(every_ready), "cities covered to 80%", np.mean(held)),
        ("BEYOND", _line(short), "median error", mild_error),
        ("SHORT_ERROR", beside_error, "cities covered to 80%", mild_covered),
        ("SPILL", SPILLS[_spill(ready)], "gain over none", np.mean(spill_gain)),
    ]
    table = pd.DataFrame(found, columns=["numbers", "fitted", "measure", "left out"])
    return table.assign(fitted=[str(np.round(own, 3)) for own in table["fitted"]])


def _doubt(numbers, telling):
    return math.hypot(numbers[0], min((numbers[1] / telling) ** 2, 0.8))


def _doubts(table):
    """A quantile regression: in nine cities of ten, the interval is to hold `COVERED`."""
    needed = np.array([np.quantile(abs(own), COVERED) for own in table["misses"]])

    def loss(numbers):
        over = needed - [_doubt(numbers, own) for own in table["telling"]]
        return np.maximum(0.9 * over, -0.1 * over).sum()

    return np.array(
        min(product(np.arange(TRUTH_ERROR, 0.4, 0.01), np.arange(4, 12, 0.25)), key=loss)
    )


def _least(table):
    needed = [np.quantile(abs(own), COVERED) for own in table["misses"]]
    return np.quantile(needed, 0.9, method="higher")


def _line(table):
    return table["elasticity"] @ table["beyond"] / (table["elasticity"] ** 2).sum()


def _spill(table):
    return int(np.mean(list(table["costs"]), axis=0).argmin())
