"""The paper's fit of G(V) = aV³ + bV² + cV.

By least squares on  V̇ = a(βα³ − V³) + b(βα² − V²) + c(βα − V),
where α = V + τ⁰·D·V̇ and β = 1 + τ⁰·Ḋ, with time in hours.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfdvd.fitting.options import FitError, Options
from mfdvd.model import Curve
from mfdvd.paper.curve import critical_volume, powers
from mfdvd.timebase import DAY_MS, MINUTE_MS, Floats, Ints, Mask

# Seven numbers are fitted.
FEWEST_SAMPLES = 12
_LEAST_INDEPENDENCE = 1e-17
_LEAST_DELAY_RANGE = 1e-3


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
    curve: Curve
    samples: Samples
    fitted_rate: Floats


class Equation:
    """The equation over one length's back-to-back windows, which are in order."""

    def __init__(self, windows: pd.DataFrame, minutes: int, options: Options) -> None:
        self._minutes, self._options = minutes, options
        self._start_ms = windows["end_ms"].to_numpy(np.int64) - minutes * MINUTE_MS
        day, self._minute = options.local(self._start_ms)
        self._on_workday = options.workdays(day)
        self._values = windows[["volume", "delay"]].to_numpy(float)

    def solve(self, peak: float | None = None) -> Solution:
        """Fit G, with its peak held at `peak` if given. Raises `FitError`."""
        return _solve(self._samples(self._values), self._options, peak)

    def placebo(self, peak: float | None, random: np.random.Generator) -> Solution:
        """Fit with the delays dealt out to the windows at random."""
        shuffled = np.column_stack([self._values[:, 0], random.permutation(self._values[:, 1])])
        return _solve(self._samples(shuffled), self._options, peak)

    def _samples(self, values: Floats) -> Samples:
        kept = self._on_workday
        length_ms, start_ms, minute = self._minutes * MINUTE_MS, self._start_ms, self._minute
        before_ms, after_ms = start_ms - length_ms, start_ms + length_ms
        if self._options.mean_day:
            minute = np.unique(self._minute[kept])
            inside = (self._minute == minute[:, None]) & kept
            values = inside @ values / inside.sum(axis=1, keepdims=True)
            start_ms, kept = minute * MINUTE_MS, np.ones(len(minute), bool)
            before_ms, after_ms = (start_ms - length_ms) % DAY_MS, (start_ms + length_ms) % DAY_MS
        # Neighbours are looked up by time, so no difference spans a gap.
        before, after = (pd.Index(start_ms).get_indexer(pd.Index(t)) for t in (before_ms, after_ms))
        usable: Mask = kept & (before >= 0) & (after >= 0)
        rates = (values[after[usable]] - values[before[usable]]) / (2 * self._minutes / 60)
        (volume, delay), (volume_rate, delay_rate) = values[usable].T, rates.T
        return Samples(volume, delay, volume_rate, delay_rate, minute[usable])


def _solve(samples: Samples, options: Options, peak: float | None) -> Solution:
    _require_variety(samples)
    # Cubes of raw volumes would swamp the other terms.
    scale = float(samples.volume.max())
    grid = np.array(options.free_flow_hours)
    periods = len(options.periods)
    period = (np.searchsorted(options.periods, samples.minute // 60, side="right") - 1) % periods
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
    curve = Curve(
        a=a,
        b=b,
        c=c,
        critical_volume=critical_volume(a, b, c),
        tau0=[float(grid[at]) if number in period else None for number, at in enumerate(choice)],
        r2=float(1 - np.mean(error**2) / np.var(observed)),
        rmse=float(np.sqrt(np.mean(error**2)) * scale),
        smape=float(np.mean(2 * np.abs(error) / np.where(size > 0, size, 1))),
        samples=len(period),
    )
    return Solution(curve, samples, fitted * scale)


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
