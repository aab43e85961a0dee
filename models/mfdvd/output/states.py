"""A region's state, from free to oversaturated."""

UNKNOWN = "unknown"
STATE_FROM = {"free": 0.0, "busy": 0.7, "critical": 0.9, "oversaturated": 1.0}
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
