"""A short cut for a batch whose items are all like its first: flat, and with our own fields.

Such a batch is opened without making a Python object for each value: by cutting at its quotes, or
else by Arrow. If either could give another result than the usual way, that gets the batch.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json
from numpy.typing import NDArray

from mfdstream.inputs.fields.arrow_values import RecordValues
from mfdstream.inputs.fields.columns import MOST_EXACT_FLOAT, columns_from
from mfdstream.inputs.formats.parts import MOST_ITEMS, MOST_RECORD_BYTES, Fields, Origins
from mfdstream.inputs.mapping.mapper import Mapper
from mfdstream.inputs.mapping.titles import Match
from mfdvd.timebase import Ints

# Below this, setting Arrow up costs more than it saves.
FEWEST_BYTES = 16 << 10
# Each takes room in every row, whether or not the row has it.
_MOST_FIELDS = 16
_FEWEST_BYTES_A_FIELD = 4
_TYPES = {str: pa.string(), int: pa.float64(), float: pa.float64()}
_TYPES |= {bool: pa.bool_(), type(None): pa.string()}

_QUOTE, _BACKSLASH, _SPACE = b'"\\ '
# Two for its name, and two for its value.
_QUOTES_A_FIELD = 4


def parse_uniform(values: Sequence[Any], mapper: Mapper) -> Fields | None:
    """None if the batch is small, or not uniform."""
    try:
        records = RecordValues.of(values)
        text, edges = records.end_to_end()
        if len(text) <= FEWEST_BYTES or np.diff(edges).max() > MOST_RECORD_BYTES:
            return None
        if records.array.null_count or not (first := _shape(records[:1][0], mapper)):
            return None
        shape, match = first
        fields = shape.value_type if (in_arrays := pa.types.is_list(shape)) else shape
        names = [field.name for field in fields]
        all_text = all(field.type == pa.string() for field in fields)
        found = cut_at_quotes(records, names, in_arrays=in_arrays) if all_text else None
        if not (found := found or _by_arrow(records, shape, len(names))):
            return None
    except (TypeError, ValueError, pa.ArrowException):
        return None

    sizes, cells = found[0], {field: found[1][at] for field, at in match.places.items()}
    # Where an item lacks a key, another might take its place.
    for lacking in (field for field, own in cells.items() if own.null_count):
        rest = mapper.plain_match(tuple(name for name in names if name != match.titles[lacking]))
        if (
            not rest
            or match.titles != rest.titles | {lacking: match.titles[lacking]}
            or lacking in rest.titles
        ):
            return None
    rows, places = np.arange(len(sizes)), np.full(len(sizes), -1)
    if in_arrays:
        rows = rows.repeat(sizes)
        places = np.arange(len(rows)) - (sizes.cumsum() - sizes).repeat(sizes)
    columns = columns_from(cells, match.constants, len(rows))
    return Fields(Origins(rows, places, []), columns, match) if sizes.max() <= MOST_ITEMS else None


def _shape(value: bytes, mapper: Mapper) -> tuple[pa.DataType, Match] | None:
    document = orjson.loads(value)
    first = document[0] if type(document) is list and document else document
    if type(first) is not dict or len(first) > _MOST_FIELDS:
        return None
    types = {name: _TYPES.get(type(cell)) for name, cell in first.items()}
    if not (match := mapper.plain_match(tuple(first))) or None in types.values():
        return None
    return pa.struct(types) if first is document else pa.list_(pa.struct(types)), match


def _by_arrow(
    values: RecordValues, shape: pa.DataType, fields: int
) -> tuple[Ints, list[pa.Array]] | None:
    """Return how many items each record has, and each field's values."""
    # Wrapped like this, no record can run on into the next.
    before, after, nothing = (pa.scalar(own, pa.large_binary()) for own in (b'{"":', b"}\n", b""))
    wrapped = RecordValues(pc.binary_join_element_wise(before, values.array, after, nothing))
    text, _ = wrapped.end_to_end()
    if np.count_nonzero(text == ord("{")) * fields * _FEWEST_BYTES_A_FIELD > len(text):
        return None
    records = _parse(pa.py_buffer(text), shape)
    if len(records) != len(values) or records.null_count:
        return None
    items, sizes = records, np.ones(len(records), np.int64)
    if pa.types.is_list(shape):
        items, sizes = records.flatten(), records.value_lengths().to_numpy().astype(np.int64)
    cells = items.flatten()
    return (sizes, cells) if all(map(_is_exact, cells)) else None


def _parse(text: pa.Buffer, shape: pa.DataType) -> pa.Array:
    table = pyarrow.json.read_json(
        text,
        pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1),
        pyarrow.json.ParseOptions(pa.schema({"": shape}), True, "error"),
    )
    table.validate(full=True)  # The parser lets text through that is not UTF-8.
    return table[0].combine_chunks()


def _is_exact(cells: pa.Array) -> bool:
    """Arrow takes NaN and Infinity, which JSON has not, and would round a long whole number."""
    if not pa.types.is_floating(cells.type):
        return True
    return bool((np.abs(cells.drop_null().to_numpy()) < MOST_EXACT_FLOAT).all())


def cut_at_quotes(
    values: RecordValues, names: Sequence[str], *, in_arrays: bool
) -> tuple[Ints, list[pa.Array]] | None:
    """Cut the values out of JSON items that are all written alike, and hold nothing but text.

    In JSON with no backslash, each quotation mark begins or ends a string. So their places alone
    say where every value lies, and NumPy finds them in one pass:

        {"plate":"AB12CDE","camera":"cam-17"}
        =========^       ^==========^      ^=

    If all that lies between the values (=) is the same as in the first item, to the byte, the batch
    is valid JSON with these values. That costs a quarter of what a parser does, which must be ready
    for anything. A batch that differs in any way is left to one.

    Return how many items each record has, and each field's values. Raises `pa.ArrowInvalid` if
    those are not UTF-8.
    """
    text, edges = values.end_to_end()
    if text.min() < _SPACE or (text == _BACKSLASH).any():
        return None
    places = np.flatnonzero(text == _QUOTE)
    if len(places) % (_QUOTES_A_FIELD * len(names)):
        return None
    quotes = places.reshape(-1, len(names), _QUOTES_A_FIELD)
    begins, ends = quotes[:, 0, 0].copy(), quotes[:, -1, -1].copy()

    # Some producers write a space after each colon and comma.
    space = b" " * int(text[quotes[0, 0, 2] - 1] == _SPACE)
    labels = [b'"%b":%b"' % (name.encode(), space) for name in names]
    opening, closing = (b"[{", b'"}]') if in_arrays else (b"{", b'"}')
    if not in_arrays and len(begins) != len(values):
        return None
    bounds = begins.searchsorted(edges) if in_arrays else np.arange(len(edges))
    if not (sizes := np.diff(bounds)).all():
        return None
    firsts, lasts = bounds[:-1], bounds[1:] - 1
    fixed = [
        (edges[:-1], opening + labels[0]),
        *((quotes[:, at, -1], b'",' + space + label) for at, label in enumerate(labels[1:])),
        (np.delete(ends, lasts), b'"},' + space + b"{" + labels[0]),
        (ends[lasts], closing),
    ]
    if not (
        np.array_equal(begins[firsts], edges[:-1] + len(opening))
        and np.array_equal(ends[lasts], edges[1:] - len(closing))
        and all(_stands_at(text, *own) for own in fixed)
    ):
        return None
    return sizes, [_strings(text, quotes[:, field, 2:]) for field in range(len(names))]


def _stands_at(text: NDArray[np.uint8], places: Ints, expected: bytes) -> bool:
    """`places` are in rising order."""
    if len(places) and places[-1] + len(expected) > len(text):
        return False
    return not len(places) or _at(text, places, len(expected)) == expected * len(places)


def _at(text: NDArray[np.uint8], places: Ints, length: int) -> bytes:
    """Return this many bytes from each place, end to end."""
    return np.ndarray(len(text) - length + 1, f"V{length}", text, strides=1)[places].tobytes()


def _strings(text: NDArray[np.uint8], quotes: Ints) -> pa.Array:
    begins, ends = quotes[:, 0] + 1, quotes[:, 1]
    if (length := int(ends[0] - begins[0])) and (ends - begins == length).all():
        offsets = np.arange(len(begins) + 1) * length
        return _binary(_at(text, begins, length), offsets).cast(pa.string())
    # An Arrow array has no gaps. So build one that has the text between the values as well, and
    # take every second entry.
    pieces = _binary(text, np.column_stack([begins, ends]).ravel())
    return pieces.take(np.arange(0, len(pieces), 2)).cast(pa.string())


def _binary(text: object, offsets: Ints) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)
