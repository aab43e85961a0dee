"""The comparison as Markdown. `mornings` is by control, then by seed."""

import numpy as np
import pandas as pd

from studies.accuracy.looking_ahead import IN_TIME_MINUTES, warning_figures
from studies.closed_loop.controls import FIXED_PLAN, NO_CONTROL, TRUE_COUNT
from studies.closed_loop.demand import kind_of
from studies.closed_loop.sensors import DAWN, WINDOW_MINUTES

_DRAWS = 10_000


def totals(mornings):
    """Return the vehicle-hours, with a row for each seed and a column for each control."""
    return pd.DataFrame(mornings).map(lambda morning: morning.hours.sum())


def paired(hours, name, other):
    """Return how much more one control spends than another, with its 90% interval.

    The mornings are drawn anew, and each brings the times of both controls with it.
    """
    draws = np.random.default_rng(0).integers(len(hours), size=(_DRAWS, len(hours)))
    own, theirs = (hours[column].to_numpy() for column in (name, other))
    low, high = np.quantile(own[draws].sum(axis=1) / theirs[draws].sum(axis=1), [0.05, 0.95])
    return own.sum() / theirs.sum() - 1, low - 1, high - 1


def summary(mornings):
    hours = totals(mornings)
    calm = hours[[kind_of(seed).name == "calm" for seed in hours.index]]

    def against(table, name, other, form):
        shares = (format(share, form) for share in paired(table, name, other))
        return "" if name == other else "{} ({} to {})".format(*shares)

    rows = {
        name: {
            "Vehicle-hours": f"{hours[name].mean():,.0f}",
            "At the gates": f"{np.mean([m.hours['at_gates'] for m in own.values()]):,.0f}",
            "Against the true count": against(hours, name, TRUE_COUNT, "+.0%"),
            "Against the fixed plan": against(hours, name, FIXED_PLAN, "+.0%"),
            "Calm mornings, against no control": against(calm, name, NO_CONTROL, "+.1%"),
        }
        for name, own in mornings.items()
    }
    return _markdown(pd.DataFrame(rows).T, "Control")


def by_kind(mornings):
    kinds = totals(mornings).groupby(lambda seed: kind_of(seed).name, sort=False)
    means = kinds.mean().map("{:,.0f}".format)
    return _markdown(means.set_axis([f"{k} ({n})" for k, n in kinds.size().items()]), "Mornings")


def warnings(uncontrolled, critical_vehicles):
    """Take each morning without control, and its messages."""
    leads, false = [], []
    for morning, messages in uncontrolled:
        table = pd.DataFrame(messages)
        true = morning.ticks["vehicles"] / critical_vehicles
        true.index = pd.to_datetime(DAWN + true.index, unit="s", utc=True)
        own, _, is_false = warning_figures(
            table.set_index(pd.to_datetime(table["window_end"])),
            true.rolling(f"{WINDOW_MINUTES}min").mean(),
        )
        leads, false = leads + own, [*false, is_false]
    in_time = sum(lead >= IN_TIME_MINUTES for lead in leads)
    return (
        f"Without control, {in_time} of {len(leads)} crossings were warned of in time, "
        f"and {sum(false)} of {len(false)} mornings had a false warning."
    )


def _markdown(table, corner):
    rows = [[corner, *table.columns], ["---"] * (len(table.columns) + 1), *table.itertuples()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)
