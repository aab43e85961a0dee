"""Notice a "plate" that is read too often to be a vehicle in traffic."""

from typing import NamedTuple

import numpy as np

from mfdstream.inputs.fields.arrow_strings import encoded
from mfdvd.labels import Labels
from mfdvd.timebase import Ints

ADVICE = "If it stands for an unread plate or a parked car, add it with --placeholder"

_FEWEST_READS = 30
_TIMES_A_BUSY_VEHICLE = 8
# A busy vehicle is the one at this rank, or one in a thousand, so that bad plates cannot hide.
_MOST_FREQUENT_PLATES = 5


class FrequentPlate(NamedTuple):
    """`plate_hash` tells them apart within this process, and says nothing of the plate."""

    plate_hash: int
    reads: int
    among: int
    busy_vehicle_reads: int
    first_place: int

    def __str__(self) -> str:
        return (
            f"one plate has {self.reads:,} of {self.among:,} reads, "
            f"where a busy vehicle has {self.busy_vehicle_reads:,}"
        )


def hashes_of(plates: Labels) -> Ints:
    """Return a 64-bit hash of each plate. Python keys it afresh in every process."""
    return np.fromiter(map(hash, encoded(plates.names)), np.int64, len(plates.names))[plates.codes]


class PlateCounts:
    """Gathers reads until it is asked. A place is any number by which the caller finds a read."""

    def __init__(self) -> None:
        self._hashes: list[Ints] = []
        self._places: list[Ints] = []
        self.reads = 0

    def add(self, hashes: Ints, places: Ints) -> None:
        self._hashes.append(hashes)
        self._places.append(places)
        self.reads += len(hashes)

    def take_frequent(self) -> list[FrequentPlate]:
        if not self.reads:
            return []
        hashes, places = np.concatenate(self._hashes), np.concatenate(self._places)
        self._hashes, self._places, self.reads = [], [], 0
        distinct, counts = np.unique(hashes, return_counts=True)
        ranked = np.sort(counts)[::-1]
        rank = max(min(_MOST_FREQUENT_PLATES, len(ranked) // 2), len(ranked) // 1000)
        busy = int(ranked[rank])
        frequent = np.flatnonzero(counts >= max(_FEWEST_READS, _TIMES_A_BUSY_VEHICLE * busy))
        worst = frequent[np.argsort(-counts[frequent])][:_MOST_FREQUENT_PLATES]
        return [
            FrequentPlate(
                plate_hash, count, len(hashes), busy, int(places[(hashes == plate_hash).argmax()])
            )
            for plate_hash, count in zip(
                distinct[worst].tolist(), counts[worst].tolist(), strict=True
            )
        ]
