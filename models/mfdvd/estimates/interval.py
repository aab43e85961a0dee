"""The 90% interval of a saturation.

Each source of doubt is the logarithm of a factor. They are taken as independent, and so add up as
the root of the sum of their squares.
"""

import math

from mfdvd.model import CriticalLoad

# Past this the load follows the vehicles less and less well.
_JAMMED, _JAM_DOUBT = 1.5, 0.4


def interval(level: float, load: CriticalLoad, *doubts: float) -> tuple[float, float] | None:
    """None for a model that does not know its own error. `doubts` are about this window's data."""
    if load.error is None or load.low is None or load.high is None:
        return None
    own = math.hypot(load.error, _JAM_DOUBT * math.log(max(level / _JAMMED, 1)), *doubts)
    below = math.hypot(own, math.log(load.high / load.critical_load))
    above = math.hypot(own, math.log(load.critical_load / load.low))
    return level * math.exp(-below), level * math.exp(above)
