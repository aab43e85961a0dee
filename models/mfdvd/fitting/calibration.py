"""Learn the scale and the segments' weights that make the feed's slowdown follow the plates'.

Both start from a guess that suits most cities, and move from it as far as the evidence goes.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from mfdvd.congestion.integrals import UNITS
from mfdvd.congestion.samples import FOREVER_MS, SampleHistory, in_runs
from mfdvd.congestion.scale import SCALE_INDICES
from mfdvd.fitting.vehicle_time import WINDOW_MS, VehicleTime
from mfdvd.model import HIGHEST_SLOWDOWN
from mfdvd.timebase import Floats, Ints

_MOST_WINDOWS, _MOST_CELLS, _FEWEST_WINDOWS = 500, 1_000_000, 30
_LEAST_FLOW_SHARE, _FEWEST_LIGHT = 0.3, 4
# Beyond this the city is in gridlock, where the load matters little and the legs never end.
_MOST_SLOWDOWN = 6.0
# Neighbouring windows err alike, so all of them together count as this many.
_INDEPENDENT_WINDOWS = 20
# How far each rise of the scale, and each weight, may be expected to differ from its guess.
_SCALE_SPREAD, _WEIGHT_SPREAD = 0.4, 2.0
_LEAST_WEIGHT_SHARE = 0.05
_BAND = 0.15


def calibrate(
    samples: SampleHistory,
    plates: VehicleTime,
    periods: "pd.Series[int]",
    slowdowns: Floats,
    weights: Floats,
) -> tuple[Floats, Floats] | None:
    """Return better `slowdowns` and `weights`, or None if the plates cannot tell.

    `periods` is by each window's start, and numbers the spans in which the cameras did alike.
    `weights` has an entry for each of the samples' names, and sums to 1.
    """
    starts_ms = periods.index.to_numpy()
    if len(starts_ms) < _FEWEST_WINDOWS:
        return None
    reads = plates.reads[starts_ms].to_numpy()
    busy = starts_ms[reads > _LEAST_FLOW_SHARE * np.quantile(reads, 0.98)]
    most = min(_MOST_WINDOWS, max(_MOST_CELLS // len(weights), _FEWEST_WINDOWS))
    rows = busy[:: -(-len(busy) // most)]
    ramps, told = _ramps(samples, rows, weights)
    rows, ramps, rises = rows[told], ramps[told], np.diff(slowdowns)
    if len(rows) < _FEWEST_WINDOWS:
        return None
    guess = 1 + ramps @ rises @ weights
    light = guess <= np.quantile(guess, 0.3)
    seen = np.full(len(rows), np.nan)
    # Faults change the time per read, so each period is held against its own light traffic.
    for period in periods[rows].unique():
        own = periods[rows].to_numpy() == period
        if (calm := light[own]).sum() >= _FEWEST_LIGHT:
            per_read = plates.driving_ms_per_read(rows[own], calm)
            if per_read is not None:
                seen[own] = per_read * np.median(guess[own][calm]) / np.median(per_read[calm])
    usable = (seen > 0.5) & (seen < _MOST_SLOWDOWN)
    if usable.sum() < _FEWEST_WINDOWS:
        return None
    ramps, seen, guess = ramps[usable], seen[usable], guess[usable]
    # Calm windows are many, and must not outvote the few near the critical point.
    bands = np.unique(np.log(guess) // _BAND, return_inverse=True)[1]
    shares = 1 / np.maximum(np.bincount(bands), 3)[bands]
    row_weights = np.sqrt(_INDEPENDENT_WINDOWS * shares / shares.sum()) / seen

    level, rises = _refit(weights @ ramps, seen, row_weights, rises, _SCALE_SPREAD)
    rises /= level
    weights = _refit_many(ramps @ rises, seen / level, row_weights * level, weights)
    slowdowns = 1 + np.append(0, rises.cumsum()) * weights.sum()
    return slowdowns.clip(max=HIGHEST_SLOWDOWN), weights / weights.sum()


def _ramps(samples: SampleHistory, starts_ms: Ints, weights: Floats) -> tuple[Floats, Ints]:
    """Return how far up each stretch of the scale each segment is, by [window, segment, stretch].

    With it come the windows in which most of the weight reports. The rest is given their mean.
    """
    parts, present = [], []
    for near, starts, ends in in_runs(samples, starts_ms, starts_ms + WINDOW_MS):
        means = []
        for low, length in zip(SCALE_INDICES, np.diff(SCALE_INDICES), strict=False):
            ramp = replace(near, slowdown=((near.slowdown - low) / length).clip(0, 1))
            total, held_ms = ramp.slowdowns(starts, ends, FOREVER_MS)
            means.append(total / np.maximum(held_ms, 1) / UNITS)
        parts.append(np.stack(means, axis=-1))
        present.append(held_ms > 0)
    ramps, reports = np.concatenate(parts), np.concatenate(present)
    reporting = reports @ weights
    mean = weights @ ramps / np.maximum(reporting, 1e-9)[:, None]
    return np.where(reports[..., None], ramps, mean[:, None]), np.flatnonzero(reporting > 0.5)


def _noise(errors: Floats) -> float:
    """Return the noise to assume. A feed that follows the plates badly learns little from them."""
    return max(float(np.sqrt((errors**2).sum() / _INDEPENDENT_WINDOWS)), 0.01) ** 2 / 0.05


def _refit(
    terms: Floats, seen: Floats, row_weights: Floats, guess: Floats, spread: float
) -> tuple[float, Floats]:
    """Fit `seen` as a level plus `terms` times factors that stay near the level times `guess`."""
    design, target = np.column_stack([np.ones(len(seen)), terms]), seen * row_weights
    design *= row_weights[:, None]
    noise = _noise(design @ nnls(design, target)[0] - target)
    prior = np.column_stack([-np.ones(len(guess)), np.diag(1 / np.maximum(guess, 1e-3))]) / spread
    prior[guess == 0, 0] = 0
    solved = nnls(np.vstack([design / noise, prior]), np.append(target / noise, 0 * guess))[0]
    return max(float(solved[0]), 1e-3), solved[1:]


def _refit_many(terms: Floats, seen: Floats, row_weights: Floats, guess: Floats) -> Floats:
    """Fit the segments' weights by ridge regression towards `guess`.

    It is solved with one equation for each window, since there may be far more segments.
    """
    design, target = terms * row_weights[:, None], (seen - 1) * row_weights
    noise, least = _noise(design @ guess - target), _LEAST_WEIGHT_SHARE * guess
    centre, spread = guess.copy(), _WEIGHT_SPREAD * guess
    for _ in range(5):
        reach = design * spread
        gram = reach @ reach.T + noise**2 * np.eye(len(seen))
        weights: Floats = centre + spread * (
            np.linalg.solve(gram, target - design @ centre) @ reach
        )
        # A weight that wants to be negative is held at its least, and the rest are fitted again.
        centre[weights < least], spread[weights < least] = least[weights < least], 0
    return np.maximum(weights, least)
