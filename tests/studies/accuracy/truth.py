"""A city's true state, and its critical point."""

import numpy as np
import pandas as pd

_SMOOTHING, _TOP_SHARE = 0.25, 0.96


def read_truth(*files):
    truth = pd.concat(map(pd.read_csv, files))
    return truth.set_index(pd.to_datetime(truth.pop("time"), utc=True))


def true_saturation(truth, critical, lengths=(10, 60)):
    """The mean of each window, indexed as the messages are."""
    level = truth["vehicles" if "vehicles" in truth else "occupancy"] / critical
    means = {n: level.rolling(f"{n}min", min_periods=n).mean().shift(freq="1min") for n in lengths}
    return pd.concat(means, names=["window_minutes", "window_end"]).dropna()


def _loading(truth, span):
    means = truth.resample(span).mean().dropna()
    return means[means["vehicles"] >= 0.9 * means["vehicles"].rolling("3h").max()]


def grid_critical(truth):
    """Where trips end fastest, by a cubic through the true state up to 1.3 times that."""
    means = _loading(truth, "10min")
    peak = means.nlargest(10, "trips_ended")["vehicles"].median()
    for _ in range(30):
        near = means[means["vehicles"] <= 1.3 * peak]
        cubic = np.polynomial.polynomial.polyfit(
            near["vehicles"] / peak, near["trips_ended"], [1, 2, 3]
        )
        grid = np.linspace(0.5, 1.5, 1001)
        peak *= (1 + grid[np.polynomial.polynomial.polyval(grid, cubic).argmax()]) / 2
    return peak


def town_critical(truth):
    """A town's top is too flat for a cubic, so this is the geometric mean of four estimates.

    They are the highest point and the middle of the top, of distance driven and of trips ended.
    """
    means = _loading(truth, "5min")
    means = means[means["vehicles"] > 20]
    logs = np.log(means["vehicles"].to_numpy())
    grid = np.linspace(np.median(logs), np.quantile(logs, 0.99), 200)
    estimates = []
    for column in ("vehicle_km", "trips_ended"):
        curve = np.array([_smoothed(logs, means[column].to_numpy(), at) for at in grid])
        top = grid[curve >= _TOP_SHARE * curve.max()]
        estimates += [grid[curve.argmax()], (top[0] + top[-1]) / 2]
    return float(np.exp(np.mean(estimates)))


def _smoothed(x, y, at):
    weights = np.exp(-(((x - at) / _SMOOTHING) ** 2) / 4)
    return np.polynomial.polynomial.polyfit(x - at, y, 1, w=weights)[0]
