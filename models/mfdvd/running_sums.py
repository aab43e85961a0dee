"""What is learnt of cameras from step to step, for many regions in one array.

A step's work on a region's cameras is some hundreds of NumPy calls, whose cost hardly depends on
the number of cameras. So the regions' cameras lie end to end, and one call serves them all:

    region          north          south
    camera        a   b   c      c   d        Regions may overlap. Each has its own c.
    by camera     3   1   2      2   5
    sum               6            7          by region
    each          6   6   6      7   7        by camera again

No region's numbers depend on the others', not even in the last bit.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfdvd.timebase import Floats, Ints, Mask


class Blocks:
    """The places of each region in an array. `sizes` are above 0."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.count, self.size, self.sizes = len(sizes), sum(sizes), np.array(sizes)
        self.firsts: Ints = self.sizes.cumsum() - self.sizes
        self.slices = [slice(*edges) for edges in pairwise([*self.firsts.tolist(), self.size])]
        self.region: Ints = np.arange(self.count).repeat(self.sizes)
        # `reduceat` rounds as `sum` does only where a block begins with a zero.
        self._padded = np.zeros(self.size + self.count)
        self._zeros = self.firsts + np.arange(self.count)
        self._after_zeros = np.arange(self.size) + self.region + 1

    def sum(self, values: Floats, where: Mask | None = None) -> Floats:
        """Return each region's `values.sum()`, or its `values[where].sum()`."""
        if where is not None and not np.count_nonzero(where):
            return np.zeros(self.count)
        padded, zeros = self._padded, self._zeros
        padded[self._after_zeros] = values
        if where is not None:
            kept = np.ones(len(padded), bool)
            kept[self._after_zeros] = where
            padded, zeros = padded[kept], kept.nonzero()[0].searchsorted(zeros)
        return np.add.reduceat(padded, zeros)

    def tally(self, counts: NDArray[Any]) -> NDArray[Any]:
        """A quicker `sum` for whole numbers, which need no rounding."""
        return np.add.reduceat(counts, self.firsts)

    def any(self, mask: Mask) -> Mask:
        return np.logical_or.reduceat(mask, self.firsts)

    def each(self, by_region: NDArray[Any]) -> NDArray[Any]:
        return by_region[self.region]


class RunningSums:
    """One region's, under names so that a worker can store them."""

    def __init__(self, step_ms: int, stored: Mapping[str, Floats] | None = None) -> None:
        self.step_ms = step_ms
        self.by_name = {name: values.copy() for name, values in (stored or {}).items()}

    @property
    def memory(self) -> dict[str, Floats]:
        """A later instance's `stored`. It may be no copy, and then changes with the next step."""
        return {name: values.ravel() for name, values in self.by_name.items()}

    def values(self, name: str, size: int) -> Floats:
        """Return an array to change in place. It starts as zeros."""
        values = self.by_name.get(name)
        if values is None or values.size != size:
            values = self.by_name[name] = np.zeros(size)
        return values


class JointSums:
    """The running sums of several regions. Ask for each name once, and change it in place."""

    def __init__(self, cameras: Blocks, regions: Sequence[RunningSums]) -> None:
        self.cameras, self.regions, self.step_ms = cameras, regions, regions[0].step_ms

    def by_camera(self, name: str, rows: int) -> Floats:
        return self._joined(name, rows, self.cameras.slices)

    def by_region(self, name: str, rows: int) -> Floats:
        return self._joined(name, rows, [slice(at, at + 1) for at in range(len(self.regions))])

    def fading(self, name: str, rows: int, memory_ms: int) -> "Fading":
        return Fading(self.by_camera(name, rows), self.step_ms, memory_ms)

    def fading_by_region(self, name: str, rows: int, memory_ms: int) -> "Fading":
        return Fading(self.by_region(name, rows), self.step_ms, memory_ms)

    def _joined(self, name: str, rows: int, columns: Sequence[slice]) -> Floats:
        joined = np.empty((rows, columns[-1].stop))
        for region, own in zip(self.regions, columns, strict=True):
            part = joined[:, own]
            part[:] = region.values(name, part.size).reshape(part.shape)
            region.by_name[name] = part
        return joined


class Fading:
    """Rows of sums, in which an amount fades to 1/e in `memory_ms`. Add once in every step."""

    def __init__(self, values: Floats, step_ms: int, memory_ms: int) -> None:
        self.values, self.rows = values, list(values)
        self._factor = np.array(math.exp(-step_ms / memory_ms))

    def add(self, *amounts: NDArray[Any] | float, only: Mask | None = None) -> list[Floats]:
        """Return the rows. Columns outside `only` stand still, and do not fade."""
        if only is None:
            self.values *= self._factor
        else:
            self.values *= np.where(only, self._factor, 1)
            amounts = tuple(np.where(only, amount, 0) for amount in amounts)
        for at, amount in enumerate(amounts):
            self.rows[at] += amount
        return self.rows
