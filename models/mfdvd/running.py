"""Sums in which the past fades, kept under names so that a worker can store them."""

import base64
import math
from collections.abc import Mapping

import numpy as np

from mfdvd.timebase import Floats


class Running:
    """`stored` is what `dump` gave. Add to a sum once in every step."""

    def __init__(self, step_ms: int, stored: Mapping[str, str] | None = None) -> None:
        self.step_ms = step_ms
        self._values = {
            name: np.frombuffer(base64.b64decode(text), "<f8").copy()
            for name, text in (stored or {}).items()
        }

    def values(self, name: str, size: int) -> Floats:
        """Return an array to change in place. It starts as zeros."""
        if len(values := self._values.get(name, ())) != size:
            values = self._values[name] = np.zeros(size)
        return np.asarray(values)

    def add(self, name: str, amounts: Floats, memory_ms: int) -> Floats:
        """Return the sum, in which an amount has faded to 1/e after `memory_ms`."""
        total = self.values(name, amounts.size).reshape(amounts.shape)
        total *= math.exp(-self.step_ms / memory_ms)
        total += amounts
        return total

    def dump(self) -> dict[str, str]:
        return {
            name: base64.b64encode(values.astype("<f8").tobytes()).decode()
            for name, values in self._values.items()
        }
