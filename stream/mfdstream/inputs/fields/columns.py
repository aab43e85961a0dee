"""Fields as they came, and the verdict on each row."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count, takewhile
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mfdstream.inputs.fields.arrow_strings import ArrowStrings, is_text
from mfdvd.labels import Labels
from mfdvd.timebase import Ints, Mask

# A larger one may have lost digits.
MOST_EXACT_FLOAT = 1e15
# A field that is split over several columns has its later parts under these names, from 1.
PART = "{}+{}"
_LONGEST_CELL = 1000


@dataclass(frozen=True)
class _Nested:
    """Stands in for a value that is neither text nor a number."""

    text: str = field(repr=False)
    true: bool

    @classmethod
    def of(cls, value: object) -> "_Nested":
        """Keep the words of a list, as in a message's flags."""
        words = (word for word in value if type(word) is str) if type(value) is list else ()
        return cls(" ".join(words), value is True)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Column:
    """Row `i` holds `values[codes[i]]`, so a value is checked only once."""

    values: Sequence[Any] | NDArray[Any] = field(repr=False)
    codes: Ints

    @classmethod
    def of(cls, rows: Sequence[Any]) -> "Column":
        # Lists and objects cannot be dict keys, and true would pass for 1.
        with suppress(TypeError):
            distinct = Labels.of(rows)
            if _all_text(distinct.names) or bool not in set(map(type, rows)):
                return cls(distinct.names, distinct.codes)
        rows = [_Nested.of(row) if type(row) in (list, dict, bool) else row for row in rows]
        distinct = Labels.of(rows)
        return cls(distinct.names, distinct.codes)

    @classmethod
    def repeating(cls, value: object, rows: int) -> "Column":
        return cls([value], np.zeros(rows, np.int64))

    def take(self, rows: Ints) -> "Column":
        return Column.of([self.values[code] for code in self.codes[rows].tolist()])

    def tolist(self) -> list[Any]:
        return [self.values[code] for code in self.codes.tolist()]

    def where(self, holds: Callable[[Any], object]) -> Mask:
        return np.array([bool(holds(value)) for value in self.values], bool)[self.codes]

    def blank(self) -> Mask:
        if isinstance(self.values, np.ndarray):
            unequal: Mask = self.values != self.values  # As only NaN and NaT are.
            return unequal[self.codes]
        return self.where(is_blank)


Columns = Callable[[str], Column]


def columns_of(items: Sequence[Mapping[str, Any]]) -> Columns:
    def column(name: str) -> Column:
        try:
            return Column.of(list(map(itemgetter(name), items)))
        except KeyError:
            return Column.of([item.get(name) for item in items])

    return column


def columns_from(cells: Mapping[str, Any], constants: Mapping[str, object], rows: int) -> Columns:
    """Take each field's cells as an Arrow array or a list."""
    made: dict[str, Column] = {}

    def part(name: str) -> Column:
        if name in constants or name not in cells:
            return Column.repeating(constants.get(name), rows)
        given = cells[name]
        return Column.of(given) if isinstance(given, list) else _of_arrow(given, name)

    def column(name: str) -> Column:
        if name not in made:
            parts = [part(own) for own in parts_of(name, {*cells, *constants})]
            by_row = map(Column.tolist, parts)
            whole = len(parts) == 1 or name in constants
            made[name] = parts[0] if whole else Column.of(list(map(joined, *by_row)))
        return made[name]

    return column


def parts_of(name: str, present: Collection[str]) -> list[str]:
    later = (PART.format(name, number) for number in count(1))
    return [name, *takewhile(present.__contains__, later)]


def joined(*cells: object) -> str:
    """Put the parts of a field together, with spaces between."""
    texts = (as_text(cell) or (str(cell) if _is_plain(cell) else "") for cell in cells)
    return " ".join(filter(None, (text.strip() for text in texts)))


def _is_plain(cell: object) -> bool:
    return cell is not None and cell == cell and type(cell) not in (list, dict, bool, _Nested)


def _of_arrow(values: pa.Array, name: str) -> Column:
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if pa.types.is_dictionary(values.type):
        distinct = values.dictionary
        if pa.types.is_string(distinct.type):  # One huge value must not be copied to every row.
            distinct = pc.utf8_slice_codeunits(distinct, 0, _LONGEST_CELL)
        values = distinct.take(values.indices)
    if pa.types.is_nested(values.type) or pa.types.is_null(values.type):
        return Column.of(values.to_pylist())
    if pa.types.is_timestamp(values.type):
        values = values.cast(pa.timestamp("ms", values.type.tz), safe=False)
        rows = np.arange(len(values))
        if values.type.tz is None:
            return Column(values.to_numpy(zero_copy_only=False), rows)
        return Column(values.cast(pa.int64()).to_numpy(zero_copy_only=False).astype(float), rows)
    # Few plates repeat, so it is quicker to check each than to look for those that do.
    if name == "plate" and is_text(values):
        return Column(ArrowStrings(values), np.arange(len(values)))
    encoded = values.dictionary_encode(null_encoding="encode")
    distinct, codes = encoded.dictionary, encoded.indices.to_numpy().astype(np.int64)
    if pa.types.is_decimal(distinct.type) or pa.types.is_binary(distinct.type):
        distinct = distinct.cast(pa.string())
    return Column(distinct.to_pylist(), codes)


def _all_text(values: Sequence[Any]) -> bool:
    try:
        "".join(values)  # Quicker than a look at each one's type.
    except TypeError:
        return False
    return True


def is_true(value: object) -> bool:
    return isinstance(value, _Nested) and value.true


def is_blank(value: object) -> bool:
    return value is None or (type(value) is str and not value.strip())


def as_text(value: object) -> str:
    """Ids are often numbers. Anything else that is not text gives the empty string."""
    if isinstance(value, str):
        return value.strip()
    if type(value) is int or (type(value) is float and value.is_integer()):
        return str(int(value))
    return ""


class Verdicts:
    """Which rows are kept, and for the others the first reason against each."""

    def __init__(self, rows: int) -> None:
        self.kept: Mask = np.ones(rows, dtype=bool)
        self.refused: dict[str, Ints] = {}

    def refuse(self, rows: Mask, reason: str) -> None:
        if len(newly := np.flatnonzero(rows & self.kept)):
            self.refused[reason] = np.union1d(self.refused.get(reason, newly), newly)
            self.kept[newly] = False

    def refuse_kept(self, unusable: Mask, reason: str) -> Mask:
        """Take a mask over the rows kept so far, and return those of them that stay."""
        rows = np.zeros_like(self.kept)
        rows[self.kept] = unusable
        self.refuse(rows, reason)
        return ~unusable

    def refuse_field(self, name: str, column: Column, unusable: Mask) -> None:
        if unusable.any():
            self.refuse(unusable & column.blank(), f"missing_{name}")
            self.refuse(unusable, f"bad_{name}")
