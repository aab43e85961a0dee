"""The fundamental diagram, G(V) = aV³ + bV² + cV, in vehicles an hour."""

import math
from typing import TypeVar

import numpy as np

from mfdvd.timebase import Floats

_Volume = TypeVar("_Volume", float, Floats)


def critical_volume(a: float, b: float, c: float) -> float | None:
    """Return V*, the first peak of G at V > 0, or None where G has no such peak."""
    a, b, c = np.array([a, b, c], float)
    with np.errstate(all="ignore"):
        root = np.sqrt(b * b - 3 * a * c)
        # Two forms of the same root of G'. Each avoids the other's cancellation.
        peak = float(c / (root - b) if b < 0 else (root + b) / (-3 * a))
    return peak if root > 0 and 0 < peak < math.inf else None


def ratio(volume: _Volume, critical: float) -> _Volume:
    """Return the ratio-to-critical-value, V / V*.

    Cameras see an unknown share of the traffic. It scales V and V* alike, and so cancels here.
    """
    return volume / critical


def powers(x: Floats) -> Floats:
    """Return the factors of a, b and c along a new last axis."""
    return np.stack([x**3, x**2, x], axis=-1)
