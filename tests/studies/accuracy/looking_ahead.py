"""How good `saturation_now`, the forecast and its warnings are, on days unseen by the fit."""

from datetime import date

import numpy as np
import pandas as pd

from mfdvd.forecast.fields import error_of
from mfdvd.timebase import DAY_MS
from studies.accuracy.cases import Case
from studies.accuracy.score import gaps, judged

I405_UNSEEN_FROM = date(2019, 4, 21)
# A crossing needs the truth to have been below this since the last. A warning is false if none
# comes within this long. It counts from when it came on for good, but for breaks this short.
CALM_BELOW, FALSE_AFTER, SHORT_BREAK = 0.8, pd.Timedelta("90min"), pd.Timedelta("10min")
IN_TIME_MINUTES = 15


def unseen_days(name):
    """Return the messages at 10 minutes, and the truth."""
    case = Case(name)
    if name != "i405":
        return case.replayed((10,))[1].loc[10], case.true
    since_ms = (I405_UNSEEN_FROM - date(1970, 1, 1)).days * DAY_MS
    history = case.history.where(lambda piece: piece.take(piece.times_ms < since_ms))
    days = case.day.where(lambda piece: piece.take(piece.times_ms >= since_ms))
    return days.replay(history.fit().model).loc[10], case.true


def forecast_figures(messages, ahead=30):
    came = messages["saturation"].shift(freq=f"-{ahead}min").reindex(messages.index)
    known = messages.assign(came=came).dropna(subset=["forecast", "came"])
    told = (forecast[str(ahead)] for forecast in known["forecast"])
    found = error_of(zip(known["saturation"], told, known["came"], strict=True))
    return {
        f"error {ahead}": found["error"] / found["no_change_error"],
        "covered": found["covered"],
    }


def shape_of(value, true):
    true = true[true.index.isin(value.index)]
    return gaps(value / (value / true)[judged(true)].median(), true, true).mean()


def warning_figures(messages, true):
    """Return each true crossing's warning in minutes, the days, and those with a false warning."""
    on = messages.index[messages["minutes_to_critical"].notna()].to_series()
    spells = on.groupby((on.diff() > SHORT_BREAK).cumsum()).agg(["min", "max"])
    true = true[true.index.isin(messages.index)]
    over = pd.Series(np.where(true >= 1, 1, np.where(true < CALM_BELOW, 0, np.nan)), true.index)
    leads = []
    for crossing in true.index[over.ffill().diff() == 1]:
        began = spells["min"][
            (spells["min"] <= crossing) & (spells["max"] >= crossing - SHORT_BREAK)
        ]
        leads.append((crossing - began.min()).total_seconds() / 60 if len(began) else 0.0)
    false_days = {
        start.date()
        for start in spells["min"]
        if not (true[start - SHORT_BREAK : start + FALSE_AFTER] >= 1).any()
    }
    days = pd.Series(true.index.date).value_counts()
    return leads, int((days > 120).sum()), len(false_days)


def figures(messages, truth):
    leads, days, false_days = warning_figures(messages, truth[10])
    shapes = [shape_of(messages[field], truth[1]) for field in ("saturation_now", "saturation")]
    row = {"now": shapes[0], "now over window": shapes[0] / shapes[1]}
    for ahead in (15, 60, 30):
        row |= forecast_figures(messages, ahead)
    in_time = sum(lead >= IN_TIME_MINUTES for lead in leads)
    return row | {"crossings": len(leads), "in time": in_time, "days": days, "false": false_days}


def forecast_rows(name):
    yield figures(*unseen_days(name))
