"""A short cut for a batch whose items are all like its first: flat, and with our own fields.

Such a batch is opened without making a Python object for each value: by quoted.py where that can,
or else by Arrow. If either could give another result than `records.unpack`, that gets the batch.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from mfdstream.inputs.documents.feeds import Feeds
from mfdstream.inputs.documents.quoted import cut_at_quotes
from mfdstream.inputs.documents.record_values import RecordValues
from mfdstream.inputs.documents.records import MOST_ITEMS, MOST_RECORD_BYTES, Origins
from mfdstream.inputs.fields.columns import MOST_EXACT_FLOAT, Columns, columns_from
from mfdvd.timebase import Ints

# Below this, setting Arrow up costs more than it saves.
FEWEST_BYTES = 16 << 10
# Each takes room in every row, whether or not the row has it.
_MOST_FIELDS = 16
_FEWEST_BYTES_A_FIELD = 4
_TYPES = {str: pa.string(), int: pa.float64(), float: pa.float64()}
_TYPES_OF_OTHERS = _TYPES | {bool: pa.bool_(), type(None): pa.string()}


def parse_uniform(values: Sequence[Any], feeds: Feeds) -> tuple[Origins, Columns] | None:
    """None if the batch is small, or not uniform."""
    try:
        records = RecordValues.of(values)
        text, edges = records.end_to_end()
        if len(text) <= FEWEST_BYTES or np.diff(edges).max() > MOST_RECORD_BYTES:
            return None
        if records.array.null_count or (shape := _shape(records[:1][0], feeds)) is None:
            return None
        in_arrays = pa.types.is_list(shape)
        fields = shape.value_type if in_arrays else shape
        names = [field.name for field in fields]
        all_text = all(field.type == pa.string() for field in fields)
        found = cut_at_quotes(records, names, in_arrays=in_arrays) if all_text else None
        if not (found := found or _by_arrow(records, shape, len(names))):
            return None
    except (TypeError, ValueError, pa.ArrowException):
        return None

    sizes, cells = found[0], dict(zip(names, found[1], strict=True))
    if sizes.max() > MOST_ITEMS or any(cells[field].null_count for field in feeds.needed):
        return None
    rows, places = np.arange(len(sizes)), np.full(len(sizes), -1)
    if in_arrays:
        rows = rows.repeat(sizes)
        places = np.arange(len(rows)) - (sizes.cumsum() - sizes).repeat(sizes)
    ours = {name: own for name, own in cells.items() if name in feeds.fields}
    return Origins(rows, places, []), columns_from(ours, {}, len(rows))


def _shape(value: bytes, feeds: Feeds) -> pa.DataType | None:
    document = orjson.loads(value)
    first = document[0] if type(document) is list and document else document
    if type(first) is not dict or "final" in first or not feeds.are_all_ours([first]):
        return None
    types = {
        name: (_TYPES if name in feeds.fields else _TYPES_OF_OTHERS).get(type(cell))
        for name, cell in first.items()
    }
    if len(types) > _MOST_FIELDS or any(kind is None for kind in types.values()):
        return None
    return pa.struct(types) if first is document else pa.list_(pa.struct(types))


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
