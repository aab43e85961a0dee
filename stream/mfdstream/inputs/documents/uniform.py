"""A short cut for a batch whose items are all like its first: flat, and with our own fields.

Arrow parses such a batch without making a Python object for each value. Whatever it might take
otherwise than `records.unpack` does is left to that.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.json

from mfdstream.inputs.documents.feeds import Feeds
from mfdstream.inputs.documents.records import MOST_ITEMS, MOST_RECORD_BYTES, Origins
from mfdstream.inputs.fields.columns import MOST_EXACT_FLOAT, Columns, columns_from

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
        lengths = list(map(len, values))
        if sum(lengths) <= FEWEST_BYTES or max(lengths) > MOST_RECORD_BYTES:
            return None
        if (shape := _shape(values[0], feeds)) is None:
            return None
        # Wrapped like this, no record can run on into the next.
        text = b'{"":%b}' % b'}\n{"":'.join(values)
        if _is_sparse(text, shape):
            return None
        records = _parse(text, shape)
    except (TypeError, ValueError, pa.ArrowException):
        return None

    if len(records) != len(values) or records.null_count:
        return None
    if pa.types.is_list(shape):
        items, sizes = records.flatten(), records.value_lengths().to_numpy().astype(np.int64)
        places = np.arange(len(items)) - (sizes.cumsum() - sizes).repeat(sizes)
    else:
        items, sizes, places = records, np.ones(len(records), np.int64), np.full(len(records), -1)
    cells = dict(zip([field.name for field in items.type], items.flatten(), strict=True))
    if places.max(initial=0) >= MOST_ITEMS or not all(map(_is_exact, cells.values())):
        return None
    if any(cells[field].null_count for field in feeds.needed):
        return None
    origins = Origins(np.arange(len(records)).repeat(sizes), places, [])
    return origins, columns_from(cells, {}, len(items))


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


def _is_sparse(text: bytes, shape: pa.DataType) -> bool:
    fields = len(shape.value_type if pa.types.is_list(shape) else shape)
    objects = np.count_nonzero(np.frombuffer(text, np.uint8) == ord("{"))
    return bool(objects * fields * _FEWEST_BYTES_A_FIELD > len(text))


def _parse(text: bytes, shape: pa.DataType) -> pa.Array:
    table = pyarrow.json.read_json(
        pa.py_buffer(text),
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
