"""A hash table of plates that takes whole arrays.

A dict of a large city's plates costs a cache miss for each object that it touches. Here the plates
and their values are columns with no gaps, in the order in which they came. Only the slots, which
hold the numbers of those rows in four bytes each, are half empty.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from mfdvd.timebase import Ints, Mask

_FEWEST_ROWS, _ROWS_AT_ONCE = 1 << 10, 1 << 17
# 2⁶⁴ over the golden ratio: it spreads plates numbered 0, 1, 2… as evenly as hashed ones.
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


@dataclass
class PlateColumns:
    """What one user of a table knows of each plate, by row. A new plate has 0 in every array.

    The first holds stamps, which are above 0 and grow with time. The user no longer needs a plate
    with no stamp after `keep_after`.
    """

    arrays: list[NDArray[Any]]
    keep_after: int = 0


class PlateTable:
    """Those who see the same plates share one, as the plates and slots are half of its memory.

    Row 0 is no plate's, and stands in a free slot.
    """

    def __init__(self) -> None:
        self._plates, self._used = np.zeros(1, np.int64), 1
        self._users: list[PlateColumns] = []
        self._slots = np.zeros(1, np.uint32)

    def columns(self, *types: DTypeLike) -> PlateColumns:
        self._users.append(PlateColumns([np.zeros(len(self._plates), kind) for kind in types]))
        return self._users[-1]

    def make_room(self, plates: int) -> None:
        """When it is full, forget the plates that no user needs. That takes a while."""
        if self._used + plates <= len(self._plates):
            return
        kept = np.zeros(self._used, bool)
        for user in self._users:
            kept |= user.arrays[0][: self._used] > max(user.keep_after, 0)
        kept[0] = True
        self._used = int(np.count_nonzero(kept))
        size = max(3 * (self._used + plates) // 2, _FEWEST_ROWS)
        # The old slots go first, and then one column at a time, so that memory never holds two
        # tables. Zeros take none until they are written to.
        self._slots = np.zeros(2 * size, np.uint32)
        self._plates = _packed(self._plates, kept, size)
        for user in self._users:
            for at in range(len(user.arrays)):
                user.arrays[at] = _packed(user.arrays[at], kept, size)
        for first in range(1, self._used, _ROWS_AT_ONCE):
            self._give_slots(first, min(first + _ROWS_AT_ONCE, self._used))

    def rows(self, plates: Ints) -> Ints:
        """Find or add the plates. Call `make_room` first, and give them stamps afterwards."""
        at = self._homes(plates)
        found = rows = self._slots.take(at).astype(np.int64)
        seeking, wanted = np.arange(len(plates)), plates
        while len(others := ((self._plates.take(found) != wanted) & (found > 0)).nonzero()[0]):
            seeking, at, wanted = seeking[others], at[others] + 1, wanted[others]
            rows[seeking] = found = self._slots.take(at, mode="wrap").astype(np.int64)
        codes, distinct = pd.factorize(plates[new := (rows == 0).nonzero()[0]])
        first, self._used = self._used, self._used + len(distinct)
        rows[new], self._plates[first : self._used] = first + codes, distinct
        self._give_slots(first, self._used)
        return rows

    def _homes(self, plates: Ints) -> Ints:
        """A plate's slot is the first from its home on that was free."""
        homes: Ints = ((plates.astype(np.uint64) * _SPREAD >> 32) * len(self._slots) >> 32).view(
            np.int64
        )
        return homes

    def _give_slots(self, first_row: int, end_row: int) -> None:
        slots, at = self._slots, self._homes(self._plates[first_row:end_row])
        rows = np.arange(first_row, end_row, dtype=np.uint32)
        while len(rows):
            # Of several rows that find one slot free, one gets it and the rest move on.
            there = slots.take(at)
            slots[at] = np.where(there, there, rows)
            rest = (slots.take(at) != rows).nonzero()[0]
            rows, at = rows[rest], (at[rest] + 1) % len(slots)


def _packed(column: NDArray[Any], kept: Mask, size: int) -> NDArray[Any]:
    packed, used = np.zeros(size, column.dtype), 0
    for first in range(0, len(kept), _ROWS_AT_ONCE):
        some = kept[first : first + _ROWS_AT_ONCE]
        values = column[first : first + len(some)][some]
        packed[used : used + len(values)], used = values, used + len(values)
    return packed
