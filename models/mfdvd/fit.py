"""The paper's fit of G(V) = aV³ + bV² + cV.

By least squares on  V̇ = a(βα³ − V³) + b(βα² − V²) + c(βα − V),
where α = V + τ⁰·D·V̇ and β = 1 + τ⁰·Ḋ, with time in hours.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mfdvd.curve import critical_volume
from mfdvd.model import SCHEMA, Curve, Model
from mfdvd.timebase import HOUR_MS, MINUTE_MS, Floats, Ints, rfc3339

# The local hours at which the periods of the day begin. The last runs over midnight.
PERIOD_STARTS = (7, 10, 16, 20)
FREE_FLOW_HOURS = np.arange(1, 11) / 10
# Seven numbers are fitted.
FEWEST_SAMPLES = 12
_SATURDAY = 5
_WORST_CONDITION = 1e13


class FitError(ValueError):
    """These data cannot be fitted. The text says what is missing."""


@dataclass(frozen=True)
class _Samples:
    volume: Floats
    volume_rate: Floats
    delay: Floats
    delay_rate: Floats
    period: Ints


def fit_curve(series: pd.DataFrame, window_minutes: int, zone: ZoneInfo) -> Curve:
    """Fit one window length of a series. Raises `FitError`."""
    samples = _workday_samples(series, window_minutes, zone)
    count = len(samples.volume)
    if count < FEWEST_SAMPLES:
        raise FitError(
            f"only {count} workday windows have reads and congestion in themselves and in both "
            f"neighbours, and a fit needs {FEWEST_SAMPLES}"
        )
    if np.ptp(samples.volume_rate) == 0:
        raise FitError("the volume changes at one rate throughout, so it shows no curve")

    # Cubes of raw volumes would swamp the other terms.
    scale = float(samples.volume.max())
    observed = samples.volume_rate / scale
    terms = _terms(samples, scale)
    choice = _best_free_flow_times(terms, observed, samples.period)
    chosen = terms[choice[samples.period], np.arange(count)]
    coefficients = np.linalg.lstsq(chosen, observed, rcond=None)[0]
    fitted = chosen @ coefficients

    a, b, c = (coefficients / [scale**2, scale, 1]).tolist()
    error, size = fitted - observed, np.abs(fitted) + np.abs(observed)
    return Curve(
        a=a,
        b=b,
        c=c,
        critical_volume=critical_volume(a, b, c),
        tau0=[
            float(FREE_FLOW_HOURS[step]) if period in samples.period else None
            for period, step in enumerate(choice)
        ],
        r2=float(1 - np.mean(error**2) / np.var(observed)),
        rmse=float(np.sqrt(np.mean(error**2)) * scale),
        smape=float(np.mean(2 * np.abs(error) / np.where(size > 0, size, 1))),
        samples=count,
        highest_volume=scale,
    )


def model_of(curves: Mapping[int, Curve], region: str, zone: ZoneInfo, data_end_ms: int) -> Model:
    """Name the model after its last day and its coefficients, so that equal fits share a name."""
    windows = {str(minutes): curve for minutes, curve in curves.items()}
    coefficients = [f"{key} {fit.a:.6g} {fit.b:.6g} {fit.c:.6g}" for key, fit in windows.items()]
    digest = hashlib.sha256(" ".join(coefficients).encode()).hexdigest()
    return Model(
        schema=SCHEMA,
        version=f"{rfc3339(data_end_ms - 1)[:10]}-{digest[:8]}",
        region=region,
        method="paper",
        timezone=zone.key,
        windows=windows,
    )


def _workday_samples(series: pd.DataFrame, window_minutes: int, zone: ZoneInfo) -> _Samples:
    length_ms = window_minutes * MINUTE_MS
    rows = series[series["window_minutes"] == window_minutes]
    now = rows.set_index("end_ms")[["volume", "delay"]].astype(float)
    start = pd.to_datetime(now.index.to_numpy(np.int64) - length_ms, unit="ms", utc=True)
    local = start.tz_convert(zone)
    # Looking neighbours up by time leaves NaN beside a gap, so no difference spans one.
    before, after = (now.reindex(now.index + shift).to_numpy() for shift in (-length_ms, length_ms))
    rate = (after - before) / (2 * length_ms / HOUR_MS)
    usable = (local.day_of_week < _SATURDAY) & ~np.isnan(rate + now.to_numpy()).any(axis=1)
    period = (np.searchsorted(PERIOD_STARTS, local.hour, side="right") - 1) % len(PERIOD_STARTS)
    (volume, delay), (volume_rate, delay_rate) = now.to_numpy()[usable].T, rate[usable].T
    return _Samples(volume, volume_rate, delay, delay_rate, period[usable])


def _terms(samples: _Samples, scale: float) -> Floats:
    """The factors of a, b and c, indexed by [τ⁰, sample, coefficient]."""
    free_flow = FREE_FLOW_HOURS[:, None]
    volume = samples.volume / scale
    alpha = volume + free_flow * samples.delay * samples.volume_rate / scale
    beta = 1 + free_flow * samples.delay_rate
    return np.stack([beta * alpha**power - volume**power for power in (3, 2, 1)], axis=-1)


def _best_free_flow_times(terms: Floats, observed: Floats, period: Ints) -> Ints:
    """Try every τ⁰ in every period, and return the best as indices into the grid.

    The normal equations are sums over the periods, so each period's are built once for each τ⁰.
    """
    periods = len(PERIOD_STARTS)
    choices = np.indices((len(terms),) * periods).reshape(periods, -1)
    gram, moment = np.zeros((choices.shape[1], 3, 3)), np.zeros((choices.shape[1], 3))
    for number, choice in enumerate(choices):
        inside = terms[:, period == number]
        gram += (inside.transpose(0, 2, 1) @ inside)[choice]
        moment += (observed[period == number] @ inside)[choice]
    eigenvalues = np.linalg.eigvalsh(gram)
    solvable = np.flatnonzero(eigenvalues[:, 0] * _WORST_CONDITION > eigenvalues[:, -1])
    if not len(solvable):
        raise FitError("volume and delay vary too little to tell a, b and c apart")
    solution = np.linalg.solve(gram[solvable], moment[solvable, :, None])[..., 0]
    explained = (solution * moment[solvable]).sum(axis=1)
    best: Ints = choices[:, solvable[explained.argmax()]]
    return best
