"""Learn the flow that goes with each slowdown, against which later days are held."""

import numpy as np

from mfdvd.fitting.loads import Loads
from mfdvd.model import UsualFlow

# In lighter traffic the slowdown says little of the flow, and deep in a jam the flow is erratic.
_BUSY_SHARE, _MOST_PAST_PEAK = 0.75, 1.4
_MOST_BANDS, _FEWEST_WINDOWS = 8, 8


def learn_usual_flow(loads: Loads) -> UsualFlow | None:
    """None if the history has too little busy traffic, or its slowdown never rises."""
    evening = loads.evening_flow()
    own = loads.evened(evening)
    top = np.quantile(own.flow, 0.95)
    busy, peak = (own.slowdown[own.flow >= share * top] for share in (_BUSY_SHARE, 1))
    lowest = max(np.quantile(busy, 0.25), 1.1 * np.median(own.slowdown[own.light()]))
    rows = np.flatnonzero(
        (own.slowdown >= lowest) & (own.slowdown <= _MOST_PAST_PEAK * np.median(peak))
    )
    if (count := min(len(rows) // _FEWEST_WINDOWS, _MOST_BANDS)) < 2:
        return None
    bands = np.array_split(rows[own.slowdown[rows].argsort()], count)
    slowdowns, flows = (
        [round(float(np.exp(np.log(column[band]).mean())), 4) for band in bands]
        for column in (own.slowdown, own.flow)
    )
    return UsualFlow(slowdowns=slowdowns, flows=flows, evening=round(evening, 4))
