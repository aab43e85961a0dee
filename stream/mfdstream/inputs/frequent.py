"""Notice a "plate" that is read too often to be a vehicle in traffic."""

from typing import NamedTuple

import numpy as np

from mfdstream.inputs.texts import encoded
from mfdvd.labels import Labels
from mfdvd.timebase import Ints

ADVICE = "If it stands for an unread plate or a parked car, add it with --placeholder"

_FEWEST_READS = 30
_TIMES_A_BUSY_VEHICLE = 8
# A busy vehicle is the one at this rank, or one in a thousand, so that suspects do not hide others.
_MOST_SUSPECTS = 5


class Suspect(NamedTuple):
    """`mark` tells suspects apart within this process, and says nothing of the plate."""

    mark: int
    reads: int
    among: int
    busy_vehicle_reads: int
    first_place: int

    def __str__(self) -> str:
        return (
            f"one plate has {self.reads:,} of {self.among:,} reads, "
            f"where a busy vehicle has {self.busy_vehicle_reads:,}"
        )


def marks_of(plates: Labels) -> Ints:
    """Return a 64-bit hash of each plate. Python keys it afresh in every process."""
    return np.fromiter(map(hash, encoded(plates.names)), np.int64, len(plates.names))[plates.codes]


class PlateCounts:
    """Gathers reads until it is asked. A place is any number by which the caller finds a read."""

    def __init__(self) -> None:
        self._marks: list[Ints] = []
        self._places: list[Ints] = []
        self.reads = 0

    def add(self, marks: Ints, places: Ints) -> None:
        self._marks.append(marks)
        self._places.append(places)
        self.reads += len(marks)

    def take_suspects(self) -> list[Suspect]:
        if not self.reads:
            return []
        marks, places = np.concatenate(self._marks), np.concatenate(self._places)
        self._marks, self._places, self.reads = [], [], 0
        distinct, counts = np.unique(marks, return_counts=True)
        ranked = np.sort(counts)[::-1]
        rank = max(min(_MOST_SUSPECTS, len(ranked) // 2), len(ranked) // 1000)
        busy = int(ranked[rank])
        suspects = np.flatnonzero(counts >= max(_FEWEST_READS, _TIMES_A_BUSY_VEHICLE * busy))
        worst = suspects[np.argsort(-counts[suspects])][:_MOST_SUSPECTS]
        return [
            Suspect(mark, count, len(marks), busy, int(places[(marks == mark).argmax()]))
            for mark, count in zip(distinct[worst].tolist(), counts[worst].tolist(), strict=True)
        ]
