"""V_C(t): the exact number of distinct plates in sliding windows.

Counting each window afresh would cost all its plates at every step. Instead, each read says how it
changes the count. A read keeps its plate in the window for one window length. If an earlier read
already holds the plate there, the new one takes over only when that one leaves. With a window of
three steps, and one plate:

    step        1    2    3    4    5    6    7    8
    read        x         x                   x
    1st read   +1             -1
    2nd read                  +1        -1
    3rd read                                 +1
    volume      1    1    1    1    1    0    1    1

The volume is the running sum of the changes. All that this needs is the step in which each plate
was last read, so a step costs only its own plates. A late read enters at the step in which it is
due, and still leaves one window after its own.
"""

from collections.abc import Sequence

import numpy as np

from mfdvd.plate_table import PlateTable
from mfdvd.timebase import Ints

_STEP_BITS = 32
_STEP_MASK = (1 << _STEP_BITS) - 1


class SlidingVolume:
    """Steps are numbered from the epoch, and `lengths` are in steps. No plate is in two regions."""

    def __init__(
        self, lengths: Sequence[int], regions: int = 1, table: PlateTable | None = None
    ) -> None:
        self._lengths, self._regions = lengths, regions
        self._table = table or PlateTable()
        self._last_seen = self._table.columns(np.uint32)
        # By [length, step from the present one, region], how the volume changes.
        self._changes = np.zeros((len(lengths), 1, regions), np.int64)
        self._origin = 0

    def move_to(self, step: int) -> None:
        """Make this the present step. Nothing that is added from now on is due before it."""
        passed = min(step - self._origin, self._changes.shape[1] - 1)
        self._changes[:, passed] += self._changes[:, :passed].sum(axis=1)
        self._changes, self._origin = self._changes[:, passed:], step

    def add(
        self,
        due: Sequence[int],
        own: Sequence[int],
        plates: Sequence[Ints],
        regions: Sequence[Ints],
    ) -> None:
        """Take lists of the plates of step `own`, which count from step `due`, in its order."""
        if not any(map(len, plates)):
            return
        self._extend(due[-1] + max(self._lengths))
        self._last_seen.keep_after = self._origin - max(self._lengths)
        self._table.make_room(sum(map(len, plates)))
        lists, region, before = self._see(plates, regions, np.array(own))
        due_steps, own_steps = ((np.array(steps) - self._origin)[lists] for steps in (due, own))
        for changes, length in zip(self._changes, self._lengths, strict=True):
            enters = np.maximum(due_steps, before + (length - self._origin))
            leaves = np.maximum(own_steps + length, enters)
            for steps, change in ((enters, 1), (leaves, -1)):
                counts = np.bincount(steps * self._regions + region, minlength=changes.size)
                changes += change * counts.reshape(changes.shape)

    def following(self, count: int) -> Ints:
        """Return the volumes of so many steps from the present, by [length, step, region]."""
        self._extend(self._origin + count)
        volumes: Ints = self._changes[:, :count].cumsum(axis=1)
        return volumes

    def _see(
        self, plates: Sequence[Ints], regions: Sequence[Ints], steps: Ints
    ) -> tuple[Ints, Ints, Ints]:
        """Note each list's plates in its step, one list after the other.

        Return, for every plate of every list: the list's number, its region and its step till then.

        A plate may be in several lists, and each must find what the lists before it left. So all
        are sorted by their row in the table and then by list, which puts one plate's reads side by
        side and in order. Each then finds the latest step among those to its left, or for the first
        the step in the table.
        """
        bits = (self._regions - 1).bit_length()
        numbers = np.repeat(np.arange(len(plates)) << bits, list(map(len, plates)))
        numbers |= np.concatenate(regions)
        keys = np.sort(self._table.rows(np.concatenate(plates)) << _STEP_BITS | numbers)
        rows, numbers = keys >> _STEP_BITS, keys & _STEP_MASK
        lists = numbers >> bits
        stored = self._last_seen.arrays[0][rows]
        # With the row in the high bits, one running maximum starts afresh at each plate.
        latest = np.maximum.accumulate(keys - numbers + np.maximum(steps[lists], stored))
        latest &= _STEP_MASK
        edges = np.diff(rows, prepend=-1, append=-1) != 0
        firsts, lasts = edges[:-1], np.flatnonzero(edges[1:])
        self._last_seen.arrays[0][rows[lasts]] = latest[lasts]
        return lists, numbers - (lists << bits), np.where(firsts, stored, np.roll(latest, 1))

    def _extend(self, step: int) -> None:
        if (missing := step + 1 - self._origin - self._changes.shape[1]) > 0:
            more = np.zeros((len(self._changes), missing, self._regions), np.int64)
            self._changes = np.concatenate([self._changes, more], axis=1)
