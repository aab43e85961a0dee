"""Tell a file's format, mostly by its content, since names mislead and standard input has none."""

import re
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from mfdstream.errors import InputError
from mfdstream.inputs.documents.records import itemise
from mfdstream.inputs.fields.titles import Match
from mfdstream.inputs.files.formats.chunks import Chunk, InputFile, NotThisTableError
from mfdstream.inputs.files.formats.delimited import read_delimited
from mfdstream.inputs.files.formats.documents import translated
from mfdstream.inputs.files.formats.header import Heading, lacking, named_heading
from mfdstream.inputs.files.formats.json_files import read_json
from mfdstream.inputs.files.formats.sheets import read_workbook
from mfdstream.inputs.files.formats.xml_files import read_xml

# A file of `archive` has this in its metadata. Its columns are our fields, whatever the settings.
ARCHIVE_MARK = b"mfdstream.archive"
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_ARCHIVES = (b"Rar!", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")
_JSON = re.compile(r'\{\s*["}]|\[\s*[\[{\]]')
_PAGE = re.compile(r"<html|<table|<\?mso-application", re.IGNORECASE)
_PARQUET_ROWS = 250_000
_NESTED_ROWS = 20_000
_REPETITIVE_BYTES = 1


def read_chunks(input_file: InputFile) -> Iterator[Chunk]:
    """Raises `InputError`. An empty file has no chunk."""
    source, start = input_file.source, input_file.source.start(512)
    ending = source.path.suffix.lower()
    if start.startswith(b"PAR1") or ending == ".parquet":
        return _parquet(input_file)
    if start.startswith(_WORKBOOK_MARKS):
        return read_workbook(input_file)
    if start.startswith(_OTHER_ARCHIVES) or start[257:262] == b"ustar":
        raise NotThisTableError(f"{source} is a tar, rar, 7z or zstd archive; unpack it first")
    with input_file.text() as file:
        text = file.read(1 << 16).lstrip("\ufeff \t\n")
    if not text:
        return iter(())
    if _JSON.match(text) or ending in (".jsonl", ".ndjson"):
        return read_json(input_file)
    if text.startswith("<") and _PAGE.search(text):
        raise NotThisTableError(
            f"{source} is a web page; open it in a spreadsheet and save it as xlsx"
        )
    if re.match(r"<\?xml|<\w[^>]*>\s*<|<!", text) or "<EventNotificationAlert" in text:
        return read_xml(input_file)
    return read_delimited(input_file)


def _parquet(input_file: InputFile) -> Iterator[Chunk]:
    try:
        with (
            input_file.source.open() as raw,
            pyarrow.parquet.ParquetFile(
                raw, buffer_size=1 << 20, pre_buffer=False, read_dictionary=_repetitive(raw)
            ) as file,
        ):
            schema, before = file.schema_arrow, 0
            if ARCHIVE_MARK in (schema.metadata or {}):
                places = {name: place for place, name in enumerate(schema.names)}
                heading: Heading | None = Heading(Match(places, named=set(places)), 0, len(places))
            else:
                heading = named_heading(input_file, [schema.names])
            if not (heading or any(map(pa.types.is_nested, schema.types))):
                raise lacking(input_file, [schema.names])
            names = {f: schema.names[at] for f, at in heading.places.items()} if heading else {}
            size = _PARQUET_ROWS if heading else _NESTED_ROWS
            for batch in file.iter_batches(
                size, columns=[*dict.fromkeys(names.values())] or None, use_threads=False
            ):
                lines = np.arange(len(batch)) + before + 1
                if heading:
                    cells = {field: batch[name] for field, name in names.items()}
                    yield heading.chunk(cells, lines, "row")
                else:
                    yield translated(input_file, itemise(batch.to_pylist()), lines.tolist(), "row")
                before += len(batch)
    except (pa.ArrowException, OSError, UnicodeError, OverflowError) as error:
        if isinstance(error, PermissionError | FileNotFoundError):
            raise
        raise InputError(f"{input_file.source} is not a Parquet file, or is damaged") from None


def _repetitive(raw: IO[bytes]) -> list[str]:
    """Return the columns of text that repeat much. Read plainly, a long value could fill memory."""
    metadata = pyarrow.parquet.read_metadata(raw)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    columns = (group.column(at) for group in groups for at in range(group.num_columns))
    return sorted(
        {
            column.path_in_schema
            for column in columns
            if column.physical_type == "BYTE_ARRAY"
            and column.total_compressed_size < _REPETITIVE_BYTES * column.num_values
        }
    )
