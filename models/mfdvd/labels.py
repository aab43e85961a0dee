"""A column of names that repeat, such as cameras, held as numbers."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import compress, count, repeat

import numpy as np

from mfdvd.timebase import Ints, Mask


@dataclass(frozen=True)
class Labels:
    """Row `i` has the name `names[codes[i]]`."""

    names: Sequence[str] = field(repr=False)  # They may be plates.
    codes: Ints

    @classmethod
    def of(cls, rows: Sequence[str]) -> "Labels":
        """Give each distinct name one code."""
        code_of: defaultdict[str, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(code_of.__getitem__, rows), np.int64, len(rows))
        return cls(list(code_of), codes)

    @classmethod
    def join(cls, parts: Sequence["Labels"]) -> "Labels":
        """Put columns end to end, with one code for each distinct name."""
        merged = cls.of([name for part in parts for name in part.names])
        firsts = np.cumsum([0, *(len(part.names) for part in parts[:-1])])
        codes = [merged.codes[part.codes + at] for part, at in zip(parts, firsts, strict=True)]
        return cls(merged.names, np.concatenate(codes))

    def take(self, rows: Ints | Mask | slice) -> "Labels":
        return Labels(self.names, self.codes[rows])

    def counts(self) -> Ints:
        """Return how many rows have each name."""
        return np.bincount(self.codes, minlength=len(self.names))

    def used(self) -> "Labels":
        """Drop the names that no row has."""
        present = self.counts() > 0
        if present.all():
            return self
        names = list(compress(self.names, present.tolist()))
        return Labels(names, (present.cumsum() - 1)[self.codes])

    def names_among(self, wanted: Collection[str]) -> Mask:
        return np.fromiter(map(wanted.__contains__, self.names), bool, len(self.names))

    def rows_among(self, wanted: Collection[str]) -> Mask:
        return self.names_among(wanted)[self.codes]

    def tolist(self) -> list[str]:
        return list(map(self.names.__getitem__, self.codes.tolist()))


class NameIndex:
    """A fixed list of names, in which other lists of names are looked up."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._places = {name: place for place, name in enumerate(names)}
        self._last_names: Sequence[str] | None = None
        self._last_places = self._last_found = np.empty(0, np.int64)

    def places(self, names: Sequence[str]) -> Ints:
        """Return each name's place in this index, or -1."""
        if names is not self._last_names:
            places = map(self._places.get, names, repeat(-1))
            self._last_names, self._last_places = names, np.fromiter(places, np.int64, len(names))
            self._last_found = np.flatnonzero(self._last_places >= 0)
        return self._last_places

    def found(self, names: Sequence[str]) -> Ints:
        """Return the places in `names` of those that this index has."""
        self.places(names)
        return self._last_found


def some(names: Sequence[str], most: int = 5) -> str:
    """Name the first few for a message, and count the rest."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more
