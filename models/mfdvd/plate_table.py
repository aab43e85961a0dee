"""A hash table of plates that takes whole arrays.

A dict of a large city's plates costs a cache miss for each object that it touches.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mfdvd.timebase import Ints

# No real stamp has these values.
_FREE, NEVER = 0, 1
_FEWEST_SLOTS = 1 << 10
# 2⁶⁴ over the golden ratio: it spreads plates numbered 0, 1, 2… as evenly as hashed ones.
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class PlateTable:
    """`columns` are indexed by slot. The first holds stamps, which grow with time.

    A new plate has the stamp `NEVER`, until its user sets a real one.
    """

    def __init__(self, *types: DTypeLike) -> None:
        self._used = 0
        self._allot(_FEWEST_SLOTS, types)

    def make_room(self, plates: int, keep_after: int) -> None:
        """When it is full, forget the plates with no later stamp. That takes a while."""
        if 2 * (self._used + plates) <= len(self._plates):
            return
        kept = np.flatnonzero(self.columns[0] > max(keep_after, NEVER))
        names, columns = self._plates[kept], [column[kept] for column in self.columns]
        self._allot(max(3 * (len(kept) + plates), _FEWEST_SLOTS), [c.dtype for c in columns])
        slots, self._used = self.slots(names), len(kept)
        for column, values in zip(self.columns, columns, strict=True):
            column[slots] = values

    def slots(self, plates: Ints) -> Ints:
        """Find or add the plates. Call `make_room` first, and `stamp` afterwards."""
        size, stamps = len(self._plates), self.columns[0]
        slots = ((plates.astype(np.uint64) * _SPREAD >> 32) * size >> 32).astype(np.int64)
        seeking, at, wanted = np.arange(len(plates)), slots, plates
        while len(seeking):
            # Of several plates that find one slot free, one gets it and the rest move on.
            free = np.flatnonzero(stamps[at] == _FREE)
            self._plates[at[free]], stamps[at[free]] = wanted[free], NEVER
            taken = np.flatnonzero(self._plates[at] != wanted)
            seeking, at, wanted = seeking[taken], (at[taken] + 1) % size, wanted[taken]
            slots[seeking] = at
        return slots

    def stamp(self, slots: Ints, stamps: Ints) -> None:
        """No slot may be given twice."""
        self._used += int((self.columns[0][slots] == NEVER).sum())
        self.columns[0][slots] = stamps

    def _allot(self, slots: int, types: Any) -> None:
        # A plate and its values lie side by side, so they cost one cache miss together.
        rows = np.zeros(slots, np.dtype([("", kind) for kind in (np.int64, *types)], align=True))
        self._plates, *columns = (rows[name] for name in rows.dtype.names or ())
        self.columns: list[NDArray[Any]] = columns
