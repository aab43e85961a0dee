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
    """Steps are numbered from the epoch, and `lengths` are in steps."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self._lengths = lengths
        self._last_seen = PlateTable(np.uint32)
        # For each length, how the volume changes at each step from the present one.
        self._changes = np.zeros((len(lengths), 1), np.int64)
        self._origin = 0

    def move_to(self, step: int) -> None:
        """Make this the present step. Nothing that is added from now on is due before it."""
        passed = min(step - self._origin, self._changes.shape[1] - 1)
        self._changes[:, passed] += self._changes[:, :passed].sum(axis=1)
        self._changes, self._origin = self._changes[:, passed:], step

    def add(self, due: Sequence[int], own: Sequence[int], plates: Sequence[Ints]) -> None:
        """Take lists of the plates of step `own`, which count from step `due`, in its order."""
        if not any(map(len, plates)):
            return
        self._extend(due[-1] + max(self._lengths))
        self.make_room(sum(map(len, plates)))
        lists, before = self._see(plates, np.array(own))
        due_steps, own_steps = (np.array(steps)[lists] - self._origin for steps in (due, own))
        for changes, length in zip(self._changes, self._lengths, strict=True):
            enters = np.maximum(due_steps, before + (length - self._origin))
            leaves = np.maximum(own_steps + length, enters)
            np.add.at(changes, enters, 1)
            np.add.at(changes, leaves, -1)

    def make_room(self, plates: int) -> None:
        """Now and then, this takes as long as adding a whole window."""
        self._last_seen.make_room(plates, self._origin - max(self._lengths))

    def following(self, count: int) -> Ints:
        """Return the volumes of this many steps from the present one, by [length, step]."""
        self._extend(self._origin + count)
        volumes: Ints = self._changes[:, :count].cumsum(axis=1)
        return volumes

    def _see(self, plates: Sequence[Ints], steps: Ints) -> tuple[Ints, Ints]:
        """Note each list's plates in its step, one list after the other.

        Return, for every plate of every list, the list's number and the plate's step till then.

        A plate may be in several lists, and each must find what the lists before it left. So all
        are sorted by their slot in the table and then by list, which puts one plate's reads side by
        side and in order. Each then finds the latest step among those to its left, or for the first
        the step in the table.
        """
        numbers = np.repeat(np.arange(len(plates)), list(map(len, plates)))
        keys = np.sort(self._last_seen.slots(np.concatenate(plates)) << _STEP_BITS | numbers)
        slots, lists = keys >> _STEP_BITS, keys & _STEP_MASK
        stored = self._last_seen.columns[0][slots]
        # With the slot in the high bits, one running maximum starts afresh at each plate.
        latest = np.maximum.accumulate(keys - lists + np.maximum(steps[lists], stored)) & _STEP_MASK
        edges = np.diff(slots, prepend=-1, append=-1) != 0
        firsts, lasts = edges[:-1], np.flatnonzero(edges[1:])
        self._last_seen.stamp(slots[lasts], latest[lasts])
        return lists, np.where(firsts, stored, np.roll(latest, 1))

    def _extend(self, step: int) -> None:
        if (missing := step + 1 - self._origin - self._changes.shape[1]) > 0:
            more = np.zeros((len(self._changes), missing), np.int64)
            self._changes = np.concatenate([self._changes, more], axis=1)
