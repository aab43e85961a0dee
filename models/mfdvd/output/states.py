"""A region's state, from free to oversaturated."""

from mfdvd.model import Curve, Model
from mfdvd.saturation import USUAL_CRITICAL_DELAY

UNKNOWN = "unknown"
STATE_FROM = {"free": 0.0, "busy": 0.7, "critical": 0.9, "oversaturated": 1.0}
CALM = ("free", "busy")
HYSTERESIS = 0.05
_WORST_FIRST = [
    (state, at, round(at - HYSTERESIS, 6)) for state, at in reversed(STATE_FROM.items())
]


def next_state(previous: str, level: float | None) -> str:
    """A state is entered at its threshold, and left only `HYSTERESIS` below it."""
    if level is None:
        return UNKNOWN
    reached = STATE_FROM.get(previous, 0.0)
    for state, threshold, left_below in _WORST_FIRST:
        if level >= (left_below if threshold <= reached else threshold):
            return state
    return UNKNOWN


def ratio_supports(state: str, delay: float | None, model: Model, curve: Curve) -> bool:
    """Whether the ratio alone, with no saturation, is evidence enough for this state.

    The ratio falls in a jam, so any state short of oversaturated may hide one. A high ratio means
    little unless V* is placed. A model that was not fitted here may be run with no congestion at
    all, on purpose.
    """
    if curve.load or (state != "oversaturated" and (delay or 0) >= USUAL_CRITICAL_DELAY):
        return False
    if state not in CALM:
        return not (curve.extrapolated or model.method == "anchored")
    return delay is not None or model.method is None
