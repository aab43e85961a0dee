"""What faulty sensors do to the numbers, on a judged day or in the history."""

import runpy
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from mfdvd.measuring.history import measure
from mfdvd.sensors.faults import FAULTS
from studies.accuracy.cases import Case
from studies.accuracy.cities import incidents_of
from studies.accuracy.days import LAYOUT, Days, some_of
from studies.accuracy.own_faults import OWN
from studies.accuracy.score import critical_shift, flagged, score, shifts
from studies.accuracy.towns import SHARED
from studies.accuracy.traffic import INCIDENT_DAYS
from studies.accuracy.truth import read_truth, true_saturation
from studies.accuracy.unseen_faults import UNSEEN

LATE_SHARE, LATE_SECONDS = 0.3, (120, 300)


def spoilers():
    ours = {fault.__name__.replace("_", "-"): fault for fault in OWN}
    return runpy.run_path(SHARED / "check/spoil.py")["FAULTS"] | ours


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
    sets |= {f"unseen {fault.__name__}": [fault] for fault in UNSEEN}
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


def babble_rows(name):
    """Two cameras babble on every day of the history, and are mended before the judged days."""
    case, babbling = Case(name), spoilers()["babbling"]

    def the_same_two(reads, congestion, random):
        return babbling(reads, congestion, np.random.default_rng(0))

    fit = spoilt(case.folder / "history", [the_same_two]).fit()
    messages, clean = case.day.replay(fit.model).loc[10], case.replayed()[1].loc[10]
    yield shifts(messages, clean, case.true[10]) | {"named": len(fit.cameras.strangers) / 2}


def naming_rows(name):
    """A quarter of the cameras read half their vehicles from some time. Who is named an hour on?"""
    case = Case(name)
    model = case.replayed()[0].model
    names = np.array(model.cameras.names)
    weak = np.isin(names, some_of(names, 0.25, 0))

    for hour in (7, 11, 15):

        def halved(reads, congestion, random, hour=hour):
            struck = reads["camera"].isin(names[weak]) & (reads["time"].dt.hour >= hour)
            return reads[~(struck & (random.random(len(reads)) < 0.5))], congestion

        days = spoilt(case.folder / "overload", [halved])
        steps = measure(days.reads, days.samples, LAYOUT.under({"city": model}))
        at_its_end = (s[0] for s in steps if s[0].end_ms // 60_000 % 1440 == 60 * (hour + 1))
        named = np.array([w.present.faults == FAULTS.index("weak") for w in at_its_end if w.reads])
        yield {"hour": hour, "named": named[:, weak].mean(), "accused": named[:, ~weak].mean()}


def incident_rows(name):
    """Mild days with sound sensors. `true` and `read` are the mean saturations of the daytime."""
    case = Case(name)
    fit, clean = case.replayed()
    accused = fit.sensors.cameras.filter(like="_days").any(axis=1).sum() + len(
        fit.cameras.strangers
    )
    yield {"day": "overloaded", "flagged": flagged(clean.loc[10]).mean(), "accused": str(accused)}
    for kind in INCIDENT_DAYS.values():
        folder = incidents_of(name) / kind
        messages = Days.of(folder, kind="index").replay(fit.model).loc[10]
        true = true_saturation(read_truth(folder / "truth.csv"), case.critical, (10,))[10]
        daytime = true.index[(true.index.hour >= 7) & (true.index.hour < 20)]
        levels = {"true": true[daytime].mean(), "read": messages["saturation"][daytime].mean()}
        yield {"day": kind, "flagged": flagged(messages).mean()} | levels


def summary(rows):
    """Each fault's mean over the cities, and its worst."""
    by_fault = rows.drop(columns="city").groupby("fault", sort=False)
    worst = by_fault[["saturation", "unflagged"]].max().add_prefix("worst ")
    return by_fault.mean().join(worst).reset_index()
