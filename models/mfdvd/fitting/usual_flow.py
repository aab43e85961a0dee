"""Learn the flow that goes with each slowdown, against which later days are held."""

import numpy as np

from mfdvd.fitting.critical_point import CriticalPoint
from mfdvd.model import UsualFlow

# In lighter traffic the slowdown says little of the flow, and deep in a jam the flow is erratic.
_BUSY_SHARE, _MOST_PAST_PEAK = 0.75, 1.4
_MOST_BANDS, _FEWEST_WINDOWS = 8, 8
# As a logarithm. On an open motorway, the slowdown tells the share of lorries and not the flow.
_MOST_SCATTER = 0.3


def learn_usual_flow(point: CriticalPoint) -> UsualFlow | None:
    """None if the history has too little busy traffic, or its slowdown does not tell the flow."""
    own = point.loads
    # A gridlock can have as many reads as the peak, so it is left out first.
    flowing = own.slowdown <= _MOST_PAST_PEAK * point.load / point.flow_at(point.load)
    if not flowing.any():
        return None
    busy = flowing & (own.flow >= _BUSY_SHARE * np.quantile(own.flow[flowing], 0.95))
    lowest = max(np.quantile(own.slowdown[busy], 0.25), 1.1 * np.median(own.slowdown[own.light()]))
    rows = np.flatnonzero(flowing & (own.slowdown >= lowest))
    if (count := min(len(rows) // _FEWEST_WINDOWS, _MOST_BANDS)) < 2:
        return None
    bands = np.array_split(rows[own.slowdown[rows].argsort()], count)
    slowdowns, flows = (
        [round(float(np.exp(np.log(column[band]).mean())), 4) for band in bands]
        for column in (own.slowdown, own.flow)
    )
    scatter = np.log(own.flow[rows] / np.interp(own.slowdown[rows], slowdowns, flows))
    if np.median(abs(scatter)) > _MOST_SCATTER:
        return None
    return UsualFlow(slowdowns=slowdowns, flows=flows)
