"""Sums in which the past fades, kept under names so that a worker can store them."""

import math
from collections.abc import Mapping

import numpy as np

from mfdvd.timebase import Floats


class RunningSums:
    """`stored` is an earlier instance's `by_name`. Add to a sum once in every step."""

    def __init__(self, step_ms: int, stored: Mapping[str, Floats] | None = None) -> None:
        self.step_ms = step_ms
        self.by_name = {name: values.copy() for name, values in (stored or {}).items()}

    def values(self, name: str, size: int) -> Floats:
        """Return an array to change in place. It starts as zeros."""
        values = self.by_name.get(name)
        if values is None or len(values) != size:
            values = self.by_name[name] = np.zeros(size)
        return values

    def add(self, name: str, amounts: Floats, memory_ms: int) -> Floats:
        """Return the sum, in which an amount has faded to 1/e after `memory_ms`."""
        total = self.values(name, amounts.size).reshape(amounts.shape)
        total *= math.exp(-self.step_ms / memory_ms)
        total += amounts
        return total
