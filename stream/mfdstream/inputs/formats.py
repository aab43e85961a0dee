"""Open CSV, JSON Lines and Parquet files as columns.

No error here quotes a file's content, since that may be a plate.
"""

import codecs
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from mfdstream.errors import InputError
from mfdstream.inputs.checks import Column, Columns, columns_of
from mfdstream.inputs.records import unpack
from mfdvd.timebase import Ints

_CHUNK_BYTES = 1 << 24


@dataclass(frozen=True)
class Chunk:
    """Some rows of a file. `rows` numbers them from 1, not counting a header."""

    columns: Columns
    present: Collection[str]
    rows: Ints
    unreadable: dict[str, list[int]] = field(default_factory=dict)


def read_chunks(path: Path, wanted: Collection[str]) -> Iterator[Chunk]:
    """Raises `InputError` for a file that cannot be opened as its name says."""
    if (reader := READERS.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: the name must end in {', '.join(READERS)}")
    yield from reader(path, wanted)


def _csv(path: Path, wanted: Collection[str]) -> Iterator[Chunk]:
    _require_text(path)
    ragged: list[int] = []

    def skip(row: pyarrow.csv.InvalidRow) -> str:
        ragged.append(row.number - 1)
        return "skip"

    try:
        table = pyarrow.csv.read_csv(
            path,
            # With threads, a ragged row comes without its number.
            pyarrow.csv.ReadOptions(use_threads=False),
            pyarrow.csv.ParseOptions(invalid_row_handler=skip, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(wanted, pa.string())),
        )
        names = table.column_names
    except (pa.ArrowInvalid, UnicodeDecodeError) as error:
        if isinstance(error, UnicodeDecodeError) or "UTF8" in str(error):
            raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from None
        raise InputError(f"{path} is not CSV with a header line") from None
    if repeated := [name for name in wanted if names.count(name) > 1]:
        raise InputError(f"{path} has more than one column named {repeated[0]}")
    rows = np.delete(np.arange(len(table) + len(ragged)) + 1, [row - 1 for row in ragged])
    yield Chunk(_arrow_columns(table), names, rows, {"wrong_field_count": ragged})


def _json_lines(path: Path, wanted: Collection[str]) -> Iterator[Chunk]:
    _require_text(path)
    with path.open("rb") as file:
        lines_before = 0
        while lines := file.readlines(_CHUNK_BYTES):
            lines[0] = lines[0].removeprefix(codecs.BOM_UTF8)
            filled = [at for at, line in enumerate(lines) if line.strip()]
            numbers = np.array(filled, np.int64) + lines_before + 1
            unpacked = unpack([lines[at] for at in filled])
            unreadable: dict[str, list[int]] = {}
            for refusal in unpacked.refusals:
                unreadable.setdefault(refusal.reason, []).append(int(numbers[refusal.record]))
            yield Chunk(columns_of(unpacked.items), wanted, numbers[unpacked.record], unreadable)
            lines_before += len(lines)


def _parquet(path: Path, wanted: Collection[str]) -> Iterator[Chunk]:
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            present = [name for name in wanted if name in file.schema_arrow.names]
            table = file.read(present)
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, PermissionError | FileNotFoundError):
            raise
        raise InputError(f"{path} is not a Parquet file, or is damaged") from None
    yield Chunk(_arrow_columns(table), present, np.arange(len(table)) + 1)


def _require_text(path: Path) -> None:
    with path.open("rb") as file:
        if b"\0" in file.read(64):
            raise InputError(f"{path} is not UTF-8 text; save it as UTF-8")


def _arrow_columns(table: pa.Table) -> Columns:
    def column(name: str) -> Column:
        if name not in table.column_names or pa.types.is_null(table[name].type):
            return Column([None], np.zeros(len(table), np.int64))
        values = table[name]
        if pa.types.is_dictionary(values.type):
            values = values.cast(values.type.value_type)
        if pa.types.is_nested(values.type):
            return Column.of(values.to_pylist())
        encoded = values.dictionary_encode(null_encoding="encode").combine_chunks()
        return Column(_plain(encoded.dictionary), encoded.indices.to_numpy().astype(np.int64))

    return column


def _plain(values: pa.Array) -> list[object]:
    if pa.types.is_timestamp(values.type):
        values = values.cast(pa.timestamp("ms", values.type.tz), safe=False)
        # As numbers, times with a zone are far quicker to check.
        values = values.cast(pa.int64() if values.type.tz else pa.string())
    elif pa.types.is_decimal(values.type):
        values = values.cast(pa.string())
    plain: list[object] = values.to_pylist()
    return plain


READERS: dict[str, Callable[[Path, Collection[str]], Iterator[Chunk]]] = {
    ".csv": _csv,
    ".jsonl": _json_lines,
    ".ndjson": _json_lines,
    ".parquet": _parquet,
}
