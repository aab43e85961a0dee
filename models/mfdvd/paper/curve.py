"""The fundamental diagram, G(V) = aV³ + bV² + cV, in vehicles an hour."""

import math

import numpy as np

from mfdvd.timebase import Floats


def critical_volume(a: float, b: float, c: float) -> float | None:
    """Return V*, the first peak of G at V > 0, or None where G has no such peak."""
    peak = float(peaks(np.array([a, b, c], float)))
    return peak if peak < math.inf else None


def peaks(coefficients: Floats) -> Floats:
    """Take a, b and c along the last axis. A curve with no peak gets infinity."""
    a, b, c = np.moveaxis(coefficients, -1, 0)
    with np.errstate(all="ignore"):
        root = np.sqrt(b * b - 3 * a * c)
        # Two forms of the same root of G'. Each avoids the other's cancellation.
        peak = np.where(b < 0, c / (root - b), (root + b) / (-3 * a))
        return np.where((root > 0) & (peak > 0), peak, np.inf)


def powers(x: Floats) -> Floats:
    """Return the factors of a, b and c along a new last axis."""
    return np.stack([x**3, x**2, x], axis=-1)
