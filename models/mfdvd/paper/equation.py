"""The paper's fit of G(V) = aV³ + bV² + cV.

The vehicles that enter now are those that leave one travel time, τ⁰·D, later. With G as the rate
of leaving, that gives V̇ = β·G(α) − G(V), where α = V + τ⁰·D·V̇ and β = 1 + τ⁰·Ḋ. So

    V̇ = a(βα³ − V³) + b(βα² − V²) + c(βα − V)

which is linear in a, b and c. They are found by least squares, for every τ⁰ of a grid in each
period of the day. Time is in hours.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfdvd.paper.curve import powers
from mfdvd.timebase import DAY_MS, MINUTE_MS, Floats, Ints, Mask

# The local hours at which the periods of the day begin. The last runs over midnight.
PERIOD_STARTS = (7, 10, 16, 20)
FREE_FLOW_HOURS = tuple(tenths / 10 for tenths in range(1, 11))
# Seven numbers are fitted.
FEWEST_SAMPLES = 12
_LEAST_INDEPENDENCE = 1e-17
_LEAST_DELAY_RANGE = 1e-3


class FitError(ValueError):
    """These data cannot be fitted. The text says what is missing."""


@dataclass(frozen=True)
class Series:
    """Back-to-back windows of one length, in order. `minute` is each one's local start."""

    window_minutes: int
    start_ms: Ints
    minute: Ints
    on_workday: Mask
    volume: Floats
    delay: Floats


@dataclass(frozen=True)
class Samples:
    """Windows with their rates of change an hour. `minute` is their local start."""

    volume: Floats
    delay: Floats
    volume_rate: Floats
    delay_rate: Floats
    minute: Ints


@dataclass(frozen=True)
class Solution:
    """G, and how well it gives the samples' V̇. A period with no sample has no τ⁰."""

    a: float
    b: float
    c: float
    tau0: list[float | None]
    r2: float
    rmse: float
    smape: float
    samples: Samples
    fitted_rate: Floats


def samples_of(series: Series, mean_day: bool = False) -> Samples:
    """Take centred differences: on every workday (Ω1), or on the mean of the workdays (Ω2)."""
    values = np.column_stack([series.volume, series.delay])
    start_ms, minute, kept = series.start_ms, series.minute, series.on_workday
    length_ms = series.window_minutes * MINUTE_MS
    before_ms, after_ms = start_ms - length_ms, start_ms + length_ms
    if mean_day:
        minute = np.unique(series.minute[kept])
        inside = (series.minute == minute[:, None]) & kept
        values = inside @ values / inside.sum(axis=1, keepdims=True)
        start_ms, kept = minute * MINUTE_MS, np.ones(len(minute), bool)
        before_ms, after_ms = (start_ms - length_ms) % DAY_MS, (start_ms + length_ms) % DAY_MS
    # Neighbours are looked up by time, so no difference spans a gap.
    before, after = (pd.Index(start_ms).get_indexer(pd.Index(t)) for t in (before_ms, after_ms))
    usable: Mask = kept & (before >= 0) & (after >= 0)
    rates = (values[after[usable]] - values[before[usable]]) / (2 * series.window_minutes / 60)
    (volume, delay), (volume_rate, delay_rate) = values[usable].T, rates.T
    return Samples(volume, delay, volume_rate, delay_rate, minute[usable])


def solve(
    samples: Samples,
    period_starts: Sequence[int] = PERIOD_STARTS,
    free_flow_hours: Sequence[float] = FREE_FLOW_HOURS,
    peak: float | None = None,
) -> Solution:
    """Fit G. The paper leaves its peak free; ours may be held at `peak`. Raises `FitError`."""
    _require_variety(samples)
    # Cubes of raw volumes would swamp the other terms.
    scale = float(samples.volume.max())
    grid = np.array(free_flow_hours)
    periods = len(period_starts)
    period = (np.searchsorted(period_starts, samples.minute // 60, side="right") - 1) % periods
    observed, volume = samples.volume_rate / scale, samples.volume / scale
    alpha = volume + grid[:, None] * samples.delay * observed
    beta = 1 + grid[:, None] * samples.delay_rate
    terms = beta[..., None] * powers(alpha) - powers(volume)

    problem = (terms, observed, period, periods)
    if peak is None:
        found = _search(*problem, np.eye(3), None)
    else:
        # A slope of 0 there settles c. Failing a cubic that peaks there, a parabola does.
        at = peak / scale
        shapes = np.array([[1, 0], [0, 1], [-3 * at**2, -2 * at]])
        found = _search(*problem, shapes, at) or _search(*problem, shapes[:, 1:], at)
    if found is None:
        raise FitError("volume and delay vary too little to tell a, b and c apart")
    choice, coefficients = found
    fitted = terms[choice[period], np.arange(len(period))] @ coefficients

    a, b, c = (coefficients / [scale**2, scale, 1]).tolist()
    error, size = fitted - observed, np.abs(fitted) + np.abs(observed)
    return Solution(
        a=a,
        b=b,
        c=c,
        tau0=[float(grid[at]) if number in period else None for number, at in enumerate(choice)],
        r2=float(1 - np.mean(error**2) / np.var(observed)),
        rmse=float(np.sqrt(np.mean(error**2)) * scale),
        smape=float(np.mean(2 * np.abs(error) / np.where(size > 0, size, 1))),
        samples=samples,
        fitted_rate=fitted * scale,
    )


def _require_variety(samples: Samples) -> None:
    if (count := len(samples.volume)) < FEWEST_SAMPLES:
        raise FitError(
            f"too little history: only {count} workday windows have reads and congestion in "
            f"themselves and in both neighbours, and a fit needs {FEWEST_SAMPLES}"
        )
    if np.ptp(samples.volume_rate) == 0:
        raise FitError("the volume changes at one rate throughout, so it shows no curve")
    if np.ptp(samples.delay) < _LEAST_DELAY_RANGE:
        raise FitError(
            f"the delay is constant at {samples.delay[0]:g}; a fit needs congestion that rises "
            "and falls with the traffic"
        )


def _search(
    terms: Floats, observed: Floats, period: Ints, periods: int, shapes: Floats, peak: float | None
) -> tuple[Ints, Floats] | None:
    """Try every τ⁰ in every period. Return the best, as places in the grid, and its a, b and c.

    `terms` is indexed by [τ⁰, sample, coefficient], and G is a sum of the columns of `shapes`.
    The normal equations are sums over the periods, so each period's are built once for each τ⁰.
    """
    terms = terms @ shapes
    choices = np.indices((len(terms),) * periods).reshape(periods, -1)
    parts = [(terms[:, period == number], observed[period == number]) for number in range(periods)]
    gram = np.sum([(t.mT @ t)[c] for (t, _), c in zip(parts, choices, strict=True)], axis=0)
    moment = np.sum([(y @ t)[c] for (t, y), c in zip(parts, choices, strict=True)], axis=0)
    solvable = np.linalg.det(gram) > _LEAST_INDEPENDENCE * gram.diagonal(0, 1, 2).prod(axis=1)
    choices, gram, moment = choices[:, solvable], gram[solvable], moment[solvable]
    solution = np.linalg.solve(gram, moment[..., None])[..., 0]
    explained = (solution * moment).sum(axis=1)
    if peak is not None:
        a, b, c = shapes @ solution.T
        explained[(3 * a * peak + b >= 0) | (c <= 0)] = -np.inf
    if not np.isfinite(explained).any():
        return None
    best = choices[:, explained.argmax()]
    # The normal equations rank the choices well, but lose digits.
    chosen = terms[best[period], np.arange(len(period))]
    return best, shapes @ np.linalg.lstsq(chosen, observed, rcond=None)[0]
