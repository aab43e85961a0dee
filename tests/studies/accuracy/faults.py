"""What faulty sensors do to the numbers, on a judged day or in the history."""

import runpy
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from studies.accuracy.cases import Case
from studies.accuracy.days import Days, some_of
from studies.accuracy.score import critical_shift, flagged, score, shifts
from studies.accuracy.towns import SHARED

LATE_SHARE, LATE_SECONDS = 0.3, (120, 300)


def spoilers():
    return runpy.run_path(SHARED / "check/spoil.py")["FAULTS"]


def spoilt(folder, faults, kind="index", days=None):
    """Apply each of these functions in turn to the files, or to some of their days."""
    reads = pd.read_parquet(folder / "reads.parquet").astype({"plate": str, "camera": str})
    tables, parts = (reads, pd.read_parquet(folder / f"congestion-{kind}.parquet")), []
    dates = [table["time"].dt.floor("D") for table in tables]
    for number, day in enumerate(dates[0].unique()):
        own = tuple(table[date == day] for table, date in zip(tables, dates, strict=True))
        for fault in faults if days is None or number in days else ():
            own = fault(*own, np.random.default_rng(number))
            own = tuple(table.reset_index(drop=True) for table in own)
        parts.append(own)
    with tempfile.TemporaryDirectory() as scratch:
        paths = [Path(scratch) / name for name in ("reads.parquet", "congestion.parquet")]
        for path, days_of_it in zip(paths, zip(*parts, strict=True), strict=True):
            table = pd.concat(days_of_it)
            table.assign(time=pd.to_datetime(table["time"], utc=True)).to_parquet(path, index=False)
        return Days.read(paths[:1], paths[1:])


def wrong_clocks(reads, congestion, random):
    """One camera in twelve is four minutes fast or slow."""
    cameras = some_of(reads["camera"].unique(), 1 / 12, random)
    seconds = reads["camera"].map(dict(zip(cameras, (240, -240) * len(cameras), strict=False)))
    off = pd.to_timedelta(seconds.fillna(0) * (reads["time"].dt.hour >= 6), unit="s")
    return reads.assign(time=reads["time"] + off), congestion


def showers(reads, congestion, random):
    """A quarter of the vehicles are missed, for 40 minutes in every 90."""
    wet = (60 * reads["time"].dt.hour + reads["time"].dt.minute) % 90 < 40
    return reads[~(wet & (random.random(len(reads)) < 0.25))], congestion


def late_cameras(cameras):
    names = some_of(cameras, LATE_SHARE, 0)
    seconds = np.linspace(*LATE_SECONDS, len(names), dtype=int).tolist()
    return dict(zip(names, seconds, strict=True))


def fault_rows(name, only=None):
    """At 10 minutes. `saturation` and `ratio` are how far the fault moves them."""
    case, faults = Case(name), spoilers()
    (fit, clean), true = case.replayed(), case.true[10]
    model, clean = fit.model, clean.loc[10]
    sets = {fault: [spoil] for fault, spoil in faults.items()}
    sets |= {"wrong clocks": [wrong_clocks], "showers": [showers]}
    sets["three at once"] = [faults[fault] for fault in ("weak-cameras", "misreads", "babbling")]

    def row(fault, messages):
        figures = score(messages, true)
        figures = {column: figures[column] for column in ("error", "covered", "caught", "calm")}
        flags = {"flagged": flagged(messages).mean()}
        return {"fault": fault} | shifts(messages, clean, true) | flags | figures

    yield row("none", clean)
    if not only or "late" in only:
        yield row("late", case.day.replay(model, late_cameras(model.cameras.names)).loc[10])
    if not only or "statuses" in only:
        yield row("statuses", Case(name, "status").day.replay(model).loc[10])
    for fault in only or sets:
        if fault in sets:
            yield row(fault, spoilt(case.folder / "overload", sets[fault]).replay(model).loc[10])


def history_rows(name):
    """Three faults on every other day of the history. The even days hold most of the jams."""
    case, faults = Case(name), spoilers()
    clean = case.replayed()[0].model
    for three in [("rain", "babbling", "frozen-feed"), ("weak-cameras", "misreads", "every-frame")]:
        for first, label in enumerate(("odd", "even")):
            days = range(first, len(clean.days), 2)
            history = spoilt(case.folder / "history", [faults[fault] for fault in three], days=days)
            model = history.fit().model
            moved = {"basis": model.curve(10).load.basis, "moved": critical_shift(clean, model)}
            error = score(case.day.replay(model).loc[10], case.true[10])["error"]
            yield {"faults": ", ".join(three), "days": label} | moved | {"error": error}
