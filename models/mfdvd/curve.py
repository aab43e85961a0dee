"""The fundamental diagram, G(V) = aV³ + bV² + cV, in vehicles an hour."""

import math


def critical_volume(a: float, b: float, c: float) -> float | None:
    """Return V*, the first peak of G at V > 0, or None where G has no such peak."""
    discriminant = b * b - 3 * a * c
    if not discriminant > 0:
        return None
    root = math.sqrt(discriminant)
    # Two forms of the same root of G'. Each avoids the other's cancellation.
    if b < 0:
        peak = c / (root - b)
    elif a < 0:
        peak = (root + b) / (-3 * a)
    else:
        return None
    return peak if 0 < peak < math.inf else None
