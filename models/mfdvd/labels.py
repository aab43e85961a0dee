"""A column of names that repeat, such as cameras, held as numbers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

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
        code_of = {name: code for code, name in enumerate(dict.fromkeys(rows))}
        return cls(list(code_of), np.fromiter(map(code_of.__getitem__, rows), np.int64, len(rows)))

    @classmethod
    def join(cls, parts: Sequence["Labels"]) -> "Labels":
        """Put columns end to end, with one code for each distinct name."""
        merged = cls.of([name for part in parts for name in part.names])
        firsts = np.cumsum([0, *(len(part.names) for part in parts[:-1])])
        codes = [merged.codes[part.codes + at] for part, at in zip(parts, firsts, strict=True)]
        return cls(merged.names, np.concatenate(codes))

    def take(self, rows: Ints | Mask | slice) -> "Labels":
        return Labels(self.names, self.codes[rows])

    def used(self) -> "Labels":
        """Drop the names that no row has."""
        kept, codes = np.unique(self.codes, return_inverse=True)
        return Labels(list(map(self.names.__getitem__, kept.tolist())), codes)

    def names_among(self, wanted: Collection[str]) -> Mask:
        return np.array([name in wanted for name in self.names], dtype=bool)

    def rows_among(self, wanted: Collection[str]) -> Mask:
        return self.names_among(wanted)[self.codes]

    def tolist(self) -> list[str]:
        return list(map(self.names.__getitem__, self.codes.tolist()))
