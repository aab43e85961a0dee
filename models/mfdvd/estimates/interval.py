"""The 90% interval of a saturation.

Each source of doubt is the logarithm of a factor. They are taken as independent, and so add up as
the root of the sum of their squares.
"""

import math

from mfdvd.model import CriticalLoad

# Past this the load follows the vehicles less and less well.
_JAMMED, _JAM_DOUBT = 1.5, 0.4


def interval(
    lowest: float, highest: float, load: CriticalLoad, *doubts: float
) -> tuple[float, float] | None:
    """Hold the `lowest` and the `highest` reading. `doubts` are about this window's data.

    None for a model that does not know its own error.
    """
    if load.error is None or load.low is None or load.high is None:
        return None

    def width(level: float, critical: float) -> float:
        in_jam = _JAM_DOUBT * math.log(max(level / _JAMMED, 1))
        return math.hypot(load.error or 0, in_jam, math.log(critical / load.critical_load), *doubts)

    return lowest / math.exp(width(lowest, load.high)), highest * math.exp(width(highest, load.low))
