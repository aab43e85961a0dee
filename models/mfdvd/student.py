"""Student's t, for intervals that rest on a few days. SciPy would add 143 MB for this alone."""

import math

import numpy as np

_NEWTON_STEPS, _NODES = 20, 64


def student_quantile(share: float, degrees: float) -> float:
    """Return the t below which this share lies. `degrees` are at least 1, and need not be whole.

    With t = √degrees · tan θ, the density of θ goes as cos θ to the power `degrees` − 1. That is
    smooth, so Gauss's rule integrates it, and Newton's method finds the θ.
    """
    scale = math.exp(math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2)) / math.sqrt(math.pi)
    (nodes, weights), angle = np.polynomial.legendre.leggauss(_NODES), 0.0
    for _ in range(_NEWTON_STEPS):
        below = 0.5 + scale * angle / 2 * weights @ np.cos(angle / 2 * (nodes + 1)) ** (degrees - 1)
        angle += (share - below) / (scale * math.cos(angle) ** (degrees - 1))
    return math.sqrt(degrees) * math.tan(angle)
