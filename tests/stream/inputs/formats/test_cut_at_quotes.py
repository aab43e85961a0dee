"""Cutting at the quotation marks gives what a JSON parser does, or nothing."""

import json
from contextlib import suppress
from itertools import product

import orjson
import pyarrow as pa
import pytest

from mfdstream.inputs.fields.arrow_values import RecordValues
from mfdstream.inputs.formats.uniform import cut_at_quotes

NAMES = ["plate", "camera"]
ITEMS = [
    {"plate": plate, "camera": camera}
    for plate, camera in [("川A1", "c"), ("", "},{"), (" ", ":"), ("plate", ""), ("B", "]")]
]
SPELLINGS = [orjson.dumps, lambda document: json.dumps(document, ensure_ascii=False).encode()]
BATCHES = list(product(SPELLINGS, [ITEMS[:3], [ITEMS[:2], ITEMS[2:3], ITEMS[3:]]]))


def documents_in(values, in_arrays):
    # A slice, as a batch is whose first records were stored before.
    held = RecordValues.of([b'"', *values, b'"'])[1:-1]
    with suppress(pa.ArrowInvalid):
        if found := cut_at_quotes(held, NAMES, in_arrays=in_arrays):
            rows = iter(pa.table(found[1], NAMES).to_pylist())
            return [[next(rows) for _ in range(n)] if in_arrays else next(rows) for n in found[0]]
    return None


def spoilt(values):
    """Yield the batch with each byte left out, changed or added to, and each border moved."""
    for number, value in enumerate(values):
        before, after = values[:number], values[number + 1 :]
        for at in range(len(value) + 1):
            for new, dropped in product([b"", *map(int.to_bytes, b'"\\{}[],: x\n\xff')], (0, 1)):
                yield [*before, value[:at] + new + value[at + dropped :], *after]
            yield [*before, value[:at], value[at:], *after]
            if after:
                yield [*before, value[:at], value[at:] + after[0], *after[1:]]


@pytest.mark.parametrize(("spelling", "documents"), BATCHES)
def test_whatever_it_takes_it_reads_as_a_parser_would(spelling, documents):
    values, in_arrays = list(map(spelling, documents)), type(documents[0]) is list
    assert documents_in(values, in_arrays) == documents
    for changed in spoilt(values):
        if (found := documents_in(changed, in_arrays)) is not None:
            assert found == list(map(orjson.loads, changed))
