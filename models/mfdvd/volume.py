"""V_C(t): the exact number of distinct plates in sliding windows."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from mfdvd.timebase import Ints

_FREE, _NEVER = -2, -1
_FEWEST_SLOTS = 1 << 10
# 2⁶⁴ over the golden ratio: it spreads plates numbered 0, 1, 2… as evenly as hashed ones.
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class SlidingVolume:
    """Counts each plate in the last step that saw it.

    A window's volume is then a sum of counts, and a step costs only its own plates.
    Steps are named by their end.
    """

    def __init__(self) -> None:
        self._last_seen = _LastSeen(_FEWEST_SLOTS)
        self._last_seen_counts: Counter[int] = Counter()
        self._reads: Counter[int] = Counter()
        self._passages: Counter[int] = Counter()
        self._forgotten = _NEVER

    def add(self, step: int, plates: Ints, reads: int) -> None:
        """Take the plate of each passage. A step may come out of order, or in several parts."""
        if step <= self._forgotten:
            return
        self._passages[step] += len(plates)
        plates = np.sort(plates)
        plates = plates[np.diff(plates, prepend=~plates[:1]) != 0]
        if not self._last_seen.has_room(len(plates)):
            self._last_seen = self._last_seen.rebuilt(self._forgotten, len(plates))
        before = self._last_seen.see(plates, step)
        before = before[before < step]
        left, counts = np.unique(before[before > self._forgotten], return_counts=True)
        self._last_seen_counts.subtract(dict(zip(left.tolist(), counts.tolist(), strict=True)))
        self._last_seen_counts[step] += len(before)
        self._reads[step] += reads

    def since(self, start: int) -> tuple[int, int]:
        """Return the volume and the reads of the steps that end after `start`."""
        steps = [step for step in self._reads if step > start]
        return (
            sum(map(self._last_seen_counts.__getitem__, steps)),
            sum(map(self._reads.__getitem__, steps)),
        )

    @property
    def passages_by_step(self) -> Mapping[int, int]:
        return self._passages

    def forget(self, until: int) -> None:
        """Drop the steps that end at or before `until`."""
        self._forgotten = max(self._forgotten, until)
        for step in [step for step in self._reads if step <= until]:
            del self._last_seen_counts[step], self._reads[step], self._passages[step]


class _LastSeen:
    """Each plate's last step, in a hash table that takes whole arrays.

    A dict of a large city's plates costs a cache miss for each object that it touches.
    """

    def __init__(self, slots: int) -> None:
        self._plates = np.zeros(slots, np.int64)
        self._steps = np.full(slots, _FREE, np.int64)
        self._used = 0

    def has_room(self, plates: int) -> bool:
        return 2 * (self._used + plates) <= len(self._steps)

    def rebuilt(self, after: int, room: int) -> "_LastSeen":
        """Return a table with only the plates seen after this step, and space to spare."""
        kept = self._steps > after
        needed = 3 * (int(kept.sum()) + room)
        table = _LastSeen(max(1 << needed.bit_length(), _FEWEST_SLOTS))
        table.see(self._plates[kept], self._steps[kept])
        return table

    def see(self, plates: Ints, step: int | Ints) -> Ints:
        """Note distinct plates, and return the step in which each was last seen until now."""
        slots = self._slots(plates)
        before = self._steps[slots]
        self._steps[slots] = np.maximum(before, step)
        self._used += int((before == _NEVER).sum())
        return before

    def _slots(self, plates: Ints) -> Ints:
        size = len(self._steps)
        spread = plates.astype(np.uint64) * _SPREAD
        slots = (spread >> np.uint64(65 - size.bit_length())).astype(np.int64)
        seeking = np.arange(len(plates))
        while len(seeking):
            at, wanted = slots[seeking], plates[seeking]
            # Of several plates that find one slot free, one gets it and the rest move on.
            free = self._steps[at] == _FREE
            self._plates[at[free]], self._steps[at[free]] = wanted[free], _NEVER
            seeking = seeking[self._plates[at] != wanted]
            slots[seeking] = (slots[seeking] + 1) % size
        return slots
