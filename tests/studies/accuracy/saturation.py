"""Saturation against the truth: in each city beside the yardstick, and on real plates."""

import runpy

import pandas as pd

from studies.accuracy.cases import Case
from studies.accuracy.cities import PUT_ASIDE
from studies.accuracy.days import Days
from studies.accuracy.score import score
from studies.accuracy.towns import ROOT, SHARED


def scored(case, minutes=10):
    fit, messages = case.replayed()
    return {"verdict": fit.model.verdict} | score(messages.loc[minutes], case.true[minutes])


def city_rows(name):
    """With indices at 10 minutes, and then the error with other input. A star is not `ready`."""
    case = Case(name)
    fit, messages = case.replayed()
    row = {"aside": "yes" if name in PUT_ASIDE else "", "verdict": fit.model.verdict}
    row |= score(messages.loc[10], case.true[10])
    row["60 minutes"] = score(messages.loc[60], case.true[60])["error"]
    if name != "i405":
        row["yardstick"] = yardstick_error(case)
    if name != "i405" and "," not in name:
        kinds = ("no feed", "status", "links") if name in PUT_ASIDE else ("no feed",)
        for kind, own in ((kind, scored(Case(name, kind))) for kind in kinds):
            row[kind] = f"{own['error']:.1%}{'*' * (own['verdict'] != 'ready')}"
        mild = scored(Case(name, "mild"))
        row |= {
            "mild": mild["error"],
            "mild covered": mild["covered"],
            "its verdict": mild["verdict"],
        }
    yield row


def yardstick_error(case):
    if not (path := ROOT / f".cache/yardstick/{case.name}.parquet").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        runpy.run_path(SHARED / "check/yardstick.py")["messages"](case.folder, True).to_parquet(
            path
        )
    messages = pd.read_parquet(path).set_index("window_end")
    blank = dict.fromkeys(["saturation_low", "saturation_high", "state"])
    return score(messages.assign(**blank), case.true[10])["error"]


def gantries(part=""):
    """Return the fit, and the messages at 10 minutes with the true vehicles beside them."""
    folder = SHARED / "data/gantries" / part
    days = Days.read([folder / "reads.parquet"], [], "Asia/Shanghai")
    truth = pd.read_csv(folder / "truth.csv").query("window_minutes == 10")
    ends = pd.DatetimeIndex(truth["window_end"]).tz_localize(days.zone).tz_convert("UTC")
    fit = days.fit()
    return fit, days.replay(fit.model).loc[10].join(truth.set_index(ends)["vehicles"], how="inner")


def gantry_rows(part):
    """The road never tips, so its busiest hours stand for 1, and only the shape is scored."""
    fit, messages = gantries(part.removeprefix("whole"))
    true = messages["vehicles"] / messages["vehicles"].quantile(0.95)
    yield {
        "verdict": fit.model.verdict,
        "shape": score(messages, true)["shape"],
        "highest": messages["saturation"].max(),
    }
