"""Fit on a city's history, replay its overloaded day, and hold the result against the truth."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mfdstream.config.settings import Settings
from mfdstream.inputs.files.load import Files
from mfdstream.runtime.clock import wall_ms
from mfdvd.curve import critical_volume
from mfdvd.fitting.fit import fit_history
from mfdvd.fitting.options import Options
from mfdvd.fitting.series import series_of
from mfdvd.measuring.history import FilteredHistory, measure
from mfdvd.measuring.layout import Layout, Region
from mfdvd.output.message import messages_for

UTC = ZoneInfo("UTC")
LAYOUT = Layout([Region("city")], (10, 60), 60_000)


class Days:
    def __init__(self, folders, kind):
        files = Files(Settings(), wall_ms())
        self.reads = files.hashed_reads([f / "reads.parquet" for f in folders])
        congestion = files.congestion([f / f"congestion-{kind}.parquet" for f in folders])
        self.samples = congestion.held("median")
        truth = pd.concat(pd.read_csv(f / "truth.csv") for f in folders)
        self.truth = truth.set_index(pd.to_datetime(truth.pop("time"), utc=True))

    def seen_by(self, cameras):
        return FilteredHistory(self.reads, lambda piece: piece.by(cameras))

    def fit(self, cameras=None):
        region = Region("city", cameras and frozenset(cameras))
        return fit_history(self.reads, self.samples, region, (10, 60), Options(UTC)).model

    def baseline(self, messages):
        """Volume × delay, over the peak of a cubic through this history's reads against it."""
        series = series_of(self.reads, self.samples, Region("city"), (10, 60))
        critical = {}
        for minutes, windows in series.groupby("window_minutes"):
            load = windows["volume"] * windows["delay"]
            _, c, b, a = np.polynomial.polynomial.polyfit(load, windows["reads"], [1, 2, 3])
            critical[minutes] = critical_volume(a, b, c) or np.nan
        return (messages["volume"] * messages["delay"]).div(pd.Series(critical), level=0)

    def replay(self, model, reads=None, samples=None):
        """Return the messages, indexed by window length and end."""
        models, states = {"city": model}, {}
        steps = measure(reads or self.reads, samples or self.samples, LAYOUT.under(models))
        table = pd.DataFrame(m for step in steps for m in messages_for(step, models, states))
        table["window_end"] = pd.to_datetime(table["window_end"], utc=True)
        return table.set_index(["window_minutes", "window_end"]).sort_index()

    def true_saturation(self, critical):
        vehicles = self.truth["vehicles"] / critical
        means = {n: vehicles.rolling(n).mean().shift(freq="1min") for n in LAYOUT.window_minutes}
        return pd.concat(means, names=["window_minutes", "window_end"]).dropna()


def critical_vehicles(truth):
    """Where trips end fastest, by a cubic through the true state up to 1.3 times that."""
    means = truth.resample("10min").mean().dropna()
    means = means[means["vehicles"] >= 0.9 * means["vehicles"].rolling("3h").max()]
    peak = means.nlargest(10, "trips_ended")["vehicles"].median()
    for _ in range(30):
        near = means[means["vehicles"] <= 1.3 * peak]
        cubic = np.polynomial.polynomial.polyfit(
            near["vehicles"] / peak, near["trips_ended"], [1, 2, 3]
        )
        grid = np.linspace(0.5, 1.5, 1001)
        peak *= (1 + grid[np.polynomial.polynomial.polyval(grid, cubic).argmax()]) / 2
    return peak


def gap(value, reference, true):
    """The mean relative difference where the truth is 0.4 to 1.5, in the worse window length."""
    value, reference = (column.reindex(true.index).astype(float) for column in (value, reference))
    error = (value / reference - 1).abs().fillna(1)
    return error[true.between(0.4, 1.5)].groupby("window_minutes").mean().max()


def score(value, true):
    """A null is a miss, and an error of 100%."""
    alarm = value.reindex(true.index).astype(float) >= 1
    return {
        "error": gap(value, true, true),
        "caught": alarm[true > 1.15].groupby("window_minutes").mean().min(),
        "false": alarm[true < 0.85].groupby("window_minutes").mean().max(),
    }


def critical_shift(model, other):
    """The most that the critical load or V* moves, at either window length."""
    pairs = []
    for curve, moved in zip(model.windows.values(), other.windows.values(), strict=True):
        pairs += [(curve.load.critical_load, moved.load.critical_load)]
        pairs += [(curve.critical_volume, moved.critical_volume)] * (not curve.load.extrapolated)
    return max(abs(after / before - 1) for before, after in pairs)


def some_of(names, share, seed):
    names = sorted(names)
    return set(np.random.default_rng(seed).permutation(names)[: round(share * len(names))].tolist())


def judge(folder, kind, critical=None, seeds=(0, 1, 2), on_model=lambda model: None):
    """Return every figure for one city. Where cameras or segments are drawn, the worst draw."""
    history, day = Days([folder / "history"], kind), Days([folder / "overload"], kind)
    both = Days([folder / "history", folder / "overload"], kind)
    true = day.true_saturation(critical or critical_vehicles(both.truth))
    on_model(model := history.fit())
    load, messages = model.curve(10).load, day.replay(model)
    figures = {"placed": "no", "baseline": gap(history.baseline(messages), true, true)}
    if load is None:
        return figures
    figures["placed"] = "flagged" if load.extrapolated else "yes"
    figures |= score(messages["saturation"], true)
    figures["refit"] = critical_shift(model, both.fit())

    def shift(others, field="saturation"):
        return max(gap(other[field], messages[field], true) for other in others)

    cameras, segments = model.cameras.names, model.segments.names
    dark = [day.replay(model, day.seen_by(some_of(cameras, 0.7, seed))) for seed in seeds]
    figures |= {"dark": shift(dark), "dark volume": shift(dark, "volume_adjusted")}
    figures["segments"] = shift(
        day.replay(model, samples=day.samples.on(some_of(segments, 0.7, seed))) for seed in seeds
    )
    fewer = (some_of(cameras, share, seed) for seed in seeds for share in (40 / 126, 80 / 126))
    figures["fewer"] = shift(day.replay(history.fit(subset)) for subset in fewer)
    return figures
