"""Tell a file's format, mostly by its content, since names mislead and standard input has none."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from mfdstream.errors import InputError
from mfdstream.inputs.columns import columns_from
from mfdstream.inputs.files.chunks import Chunk, NotThisTableError, Reading
from mfdstream.inputs.files.delimited import read_delimited
from mfdstream.inputs.files.documents import read_json, read_xml, translated
from mfdstream.inputs.files.header import lacking, named_heading
from mfdstream.inputs.files.sheets import read_workbook
from mfdstream.inputs.records import itemise

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_ARCHIVES = (b"Rar!", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")
_JSON = re.compile(r'\{\s*["}]|\[\s*[\[{\]]')
_PAGE = re.compile(r"<html|<table|<\?mso-application", re.IGNORECASE)
_PARQUET_ROWS = 250_000
_NESTED_ROWS = 20_000


def read_chunks(reading: Reading) -> Iterator[Chunk]:
    """Raises `InputError`. An empty file has no chunk."""
    source, start = reading.source, reading.source.start(512)
    ending = source.path.suffix.lower()
    if start.startswith(b"PAR1") or ending == ".parquet":
        return _parquet(reading)
    if start.startswith(_WORKBOOK_MARKS):
        return read_workbook(reading)
    if start.startswith(_OTHER_ARCHIVES) or start[257:262] == b"ustar":
        raise NotThisTableError(f"{source} is a tar, rar, 7z or zstd archive; unpack it first")
    with reading.text() as file:
        text = file.read(1 << 16).lstrip("\ufeff \t\n")
    if not text:
        return iter(())
    if _JSON.match(text) or ending in (".jsonl", ".ndjson"):
        return read_json(reading)
    if text.startswith("<") and _PAGE.search(text):
        raise NotThisTableError(
            f"{source} is a web page; open it in a spreadsheet and save it as xlsx"
        )
    if re.match(r"<\?xml|<\w[^>]*>\s*<|<!", text) or "<EventNotificationAlert" in text:
        return read_xml(reading)
    return read_delimited(reading)


def _parquet(reading: Reading) -> Iterator[Chunk]:
    try:
        with (
            reading.source.open() as raw,
            pyarrow.parquet.ParquetFile(raw, buffer_size=1 << 20, pre_buffer=False) as file,
        ):
            schema, before = file.schema_arrow, 0
            heading = named_heading(reading, [schema.names])
            if not (heading or any(map(pa.types.is_nested, schema.types))):
                raise lacking(reading, [schema.names])
            names = {f: schema.names[at] for f, at in heading.places.items()} if heading else {}
            size = _PARQUET_ROWS if heading else _NESTED_ROWS
            for batch in file.iter_batches(
                size, columns=[*names.values()] or None, use_threads=False
            ):
                lines = np.arange(len(batch)) + before + 1
                if heading:
                    cells = {field: batch[name] for field, name in names.items()}
                    yield Chunk(columns_from(cells, heading.constants, len(batch)), lines, "row")
                else:
                    yield translated(reading, itemise(batch.to_pylist()), lines.tolist(), "row")
                before += len(batch)
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, PermissionError | FileNotFoundError):
            raise
        raise InputError(f"{reading.source} is not a Parquet file, or is damaged") from None
