"""The scales, other than travel time over free-flow time, on which feeds give an index."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np

from mfdvd.congestion.samples import HIGHEST_INDEX
from mfdvd.timebase import Floats

Scale = Callable[[Floats], Floats]


def _of_speed_lost(share: Floats) -> Floats:
    return np.where(share <= 1, 1 / np.maximum(1 - share, 1 / HIGHEST_INDEX), np.nan)


_SHARES: dict[str, Scale] = {
    "time": lambda share: share,
    "extra-time": lambda share: 1 + share,
    "speed": lambda share: np.divide(1, share, out=np.zeros_like(share), where=share > 0),
    "lost-speed": _of_speed_lost,
}


@lru_cache(8)
def index_scale(name: str) -> Scale:
    """Return what turns a feed's numbers, of 0 or more, into indices. Raises `ValueError`."""
    if of_share := _SHARES.get(name.removesuffix("-percent")):
        return lambda numbers: of_share(numbers / (100 if name.endswith("-percent") else 1))
    try:
        points = sorted(tuple(map(float, point.split("="))) for point in name.split(","))
        given, indices = zip(*points, strict=True)
    except ValueError:
        given = indices = ()
    rising = all(low < high for low, high in pairwise(given))
    if len(given) < 2 or not rising or min(indices) < 1 or not math.isfinite(sum(given + indices)):
        raise ValueError(
            f"must be one of {', '.join(_SHARES)}, with -percent after it for hundredths; "
            "or pairs of the feed's number and its index, as in 0=1,4=1.5,10=4"
        )
    return lambda numbers: np.interp(numbers, given, indices)
