"""A region's state, from free to oversaturated."""

from mfdvd.estimates.saturation import USUAL_CRITICAL_DELAY
from mfdvd.model import Curve, Model

UNKNOWN = "unknown"
STATE_FROM = {"free": 0.0, "busy": 0.7, "critical": 0.9, "oversaturated": 1.0}
CALM = ("free", "busy")
HYSTERESIS = 0.05


def next_state(previous: str, level: float | None) -> str:
    """A state is entered at its threshold, and left only `HYSTERESIS` below it."""
    if level is None:
        return UNKNOWN
    reached = STATE_FROM.get(previous, 0.0)
    for state, threshold in reversed(STATE_FROM.items()):
        if level >= (round(threshold - HYSTERESIS, 6) if threshold <= reached else threshold):
            return state
    return UNKNOWN


def ratio_supports(state: str, delay: float | None, model: Model, curve: Curve) -> bool:
    """Whether the ratio alone, with no saturation, is evidence enough for this state.

    A low ratio means few vehicles, or many that are stuck. A high one means little unless V* is
    placed. A model that was not fitted here may be run with no congestion at all, on purpose.
    """
    if state not in CALM:
        return not (curve.extrapolated or (model.method == "anchored" and curve.load is None))
    if curve.load is not None:
        return False
    return model.method is None if delay is None else delay < USUAL_CRITICAL_DELAY
