"""Tables of reads, with their plates or with a hash in place of each."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfdvd.labels import Labels
from mfdvd.timebase import Ints, Mask

# What we write for a plate that the camera could not read.
UNREAD_PLATE = "unread"
# Simulated plates have more digits than any real one that begins with these letters.
SIMULATED_PREFIX = "SIM"
_SIMULATED = re.compile(rf"{SIMULATED_PREFIX}(X?\d{{7,}}|P[0-9A-F]{{16}})")
_ODD_MIXER, _MOST_MARK_BITS = 0x2545F4914F6CDD1D, 22


def is_simulated(plate: str) -> bool:
    """The archive's pseudonym of a simulated plate is one too."""
    return _SIMULATED.fullmatch(plate) is not None


def are_simulated(plates: Labels) -> bool:
    """Judged by most of a few, so that a backlog does not pay for it."""
    some = plates.codes[:: max(len(plates.codes) // 9, 1)].tolist()
    return 2 * sum(is_simulated(plates.names[code]) for code in some) >= len(some)


def possible_repeats(vehicles: Ints, places: Ints) -> Ints:
    """Return every row whose vehicle and place another row has too, and perhaps a few more.

    Sorting is far quicker than hashing, so only these rows need then be compared in full.
    """
    marks = (vehicles * _ODD_MIXER + places).astype(np.uint32)
    ordered = np.sort(marks)
    if not len(shared := ordered[1:][ordered[1:] == ordered[:-1]]):
        return np.empty(0, np.int64)
    # A mark's last bits are enough to rule most of the others out.
    is_shared = np.zeros(1 << min(len(shared).bit_length() + 6, _MOST_MARK_BITS), bool)
    is_shared[shared & (last_bits := len(is_shared) - 1)] = True
    return np.flatnonzero(is_shared[marks & last_bits])


@dataclass(frozen=True)
class HashedReads:
    """Reads in time order, with a number in place of each plate."""

    vehicles: Ints
    cameras: Labels
    times_ms: Ints

    def take(self, rows: Ints | Mask | slice) -> "HashedReads":
        return HashedReads(self.vehicles[rows], self.cameras.take(rows), self.times_ms[rows])

    def by(self, cameras: Collection[str] | None) -> "HashedReads":
        """Keep these cameras' reads. None keeps all."""
        if cameras is None or (inside := self.cameras.names_among(cameras)).all():
            return self
        return self.take(inside[self.cameras.codes])

    def visits(self, span_ms: int) -> Ints:
        """Number each pair of a vehicle and a span of time, leaving room for the camera's code."""
        spans, (codes, distinct) = self.times_ms // span_ms, pd.factorize(self.vehicles)
        visits: Ints = ((spans - spans[:1].sum()) * len(distinct) + codes) * len(self.cameras.names)
        return visits

    def without_repeats(self, step_ms: int) -> "HashedReads":
        """Keep only a camera's first read of a vehicle in each step."""
        places = self.times_ms // step_ms * len(self.cameras.names) + self.cameras.codes
        if not len(rows := possible_repeats(self.vehicles, places)):
            return self
        candidates, kept = self.take(rows), np.ones(len(self), bool)
        kept[rows] = ~pd.Index(candidates.visits(step_ms) + candidates.cameras.codes).duplicated()
        return self.take(kept)

    def __len__(self) -> int:
        return len(self.times_ms)


@dataclass(frozen=True)
class Unread:
    """Vehicles that a camera saw, but whose plates it could not read."""

    cameras: Labels
    times_ms: Ints

    def take(self, rows: Ints | Mask | slice) -> "Unread":
        return Unread(self.cameras.take(rows), self.times_ms[rows])

    def __len__(self) -> int:
        return len(self.times_ms)


NO_UNREAD = Unread(Labels([], np.empty(0, np.int64)), np.empty(0, np.int64))


@dataclass(frozen=True)
class Reads:
    """Reads with their plates. As `join` gives them, they are a history of one piece."""

    plates: Labels
    cameras: Labels
    times_ms: Ints
    unread: Unread = NO_UNREAD

    @classmethod
    def join(cls, parts: Sequence["Reads"]) -> "Reads":
        """Merge into one table in time order, with one code for each plate and camera."""
        joined = cls(
            Labels.join([part.plates for part in parts]),
            Labels.join([part.cameras for part in parts]),
            np.concatenate([part.times_ms for part in parts]),
        )
        return joined.take(np.argsort(joined.times_ms, kind="stable"))

    def take(self, rows: Ints | Mask | slice) -> "Reads":
        """The unread plates all stay."""
        columns = self.plates.take(rows), self.cameras.take(rows), self.times_ms[rows]
        return Reads(*columns, self.unread)

    def pieces(self, span_ms: int) -> Iterator[HashedReads]:
        if len(self):
            yield HashedReads(self.plates.codes, self.cameras, self.times_ms)

    def unread_between(self, start_ms: int, end_ms: int) -> Unread:
        return self.unread.take(slice(*self.unread.times_ms.searchsorted([start_ms, end_ms])))

    def __len__(self) -> int:
        return len(self.times_ms)
