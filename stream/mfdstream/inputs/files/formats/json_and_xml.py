"""Files of JSON, JSON Lines or XML."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import TextIOWrapper
from itertools import islice
from typing import Any

import ijson
import numpy as np
import orjson

from mfdstream.inputs.documents.records import MOST_RECORD_BYTES, Unpacked, itemise, unpack
from mfdstream.inputs.fields.columns import columns_of
from mfdstream.inputs.files.formats.chunks import BLOCK_BYTES, Chunk, InputFile, NotThisTableError

_DOCUMENTS_PER_CHUNK = 20_000
# A document with more parts than this is not held whole, and only its list is read.
_MOST_EVENTS = 3_000_000
_MOST_XML_BYTES = 64 << 20
_EVENT = re.compile(r"<((?:\w+:)?EventNotificationAlert)\b.*?</\1>", re.DOTALL)
_TIME_IN_NAME = re.compile(
    r"(?<!\d)(?:(20\d\d)\D?(\d\d)\D?(\d\d)\D?(\d\d)\D?(\d\d)(?:\D?(\d\d))?(Z?)|(1\d{9}(?:\d{3})?))(?!\d)"
)


def read_json(input_file: InputFile) -> Iterator[Chunk]:
    yield from _checked(
        input_file, _json_lines(input_file) if _has_lines(input_file) else _json(input_file)
    )


def read_xml(input_file: InputFile) -> Iterator[Chunk]:
    yield from _checked(input_file, _xml(input_file))


def translated(input_file: InputFile, unpacked: Unpacked, lines: Sequence[int], unit: str) -> Chunk:
    """`lines` has the number of each record."""
    stamp = _time_in_name(input_file)
    unpacked = input_file.feeds.translate(unpacked, lambda record: stamp, input_file.from_path)
    unreadable: dict[str, list[int]] = {}
    for refusal in unpacked.refusals:
        unreadable.setdefault(refusal.reason, []).append(lines[refusal.record])
    numbers = np.array(lines, np.int64)[unpacked.record]
    return Chunk(columns_of(unpacked.items), numbers, unit, unreadable)


def _checked(input_file: InputFile, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Refuse a file in which the first records show no sign of the fields."""
    kind = input_file.kind
    for number, chunk in enumerate(chunks):
        if number == 0 and len(chunk.lines):
            present = [field for field in kind.names if not chunk.columns(field).blank().all()]
            if len(missing := kind.missing(present)) > 1 and not input_file.feeds.met:
                raise NotThisTableError(
                    f"{input_file.source} lacks these fields of {kind.name}: {', '.join(missing)}; "
                    f"name a key with --column {missing[0]}=KEY, "
                    "or give paths under [feeds] in the config"
                )
        yield chunk


def _has_lines(input_file: InputFile) -> bool:
    """Whether the first lines that open an object or an array close it too. One may be damaged."""
    with input_file.text() as file:
        lines = [
            line for line in file.read(2 * MOST_RECORD_BYTES).split("\n", 100)[:100] if line.strip()
        ]
    whole = []
    for line in lines[:3]:
        with suppress(orjson.JSONDecodeError):
            whole += [line] * (type(orjson.loads(line)) in (dict, list))
    if input_file.source.path.suffix.lower() in (".jsonl", ".ndjson") and len(lines[0].strip()) > 1:
        return len(lines[0]) <= MOST_RECORD_BYTES or bool(whole)
    unwrapped = (
        len(lines[0]) <= MOST_RECORD_BYTES and lines[0].lstrip()[0] != "[" and len(whole) > 1
    )
    return unwrapped or (len(lines) > 1 and whole[:1] == lines[:1])


def _json_lines(input_file: InputFile) -> Iterator[Chunk]:
    with input_file.text() as file:
        before = 0
        while lines := file.readlines(BLOCK_BYTES):
            filled = [at for at, line in enumerate(lines) if line.strip()]
            unpacked = unpack([lines[at].lstrip("\ufeff") for at in filled])
            yield translated(input_file, unpacked, [before + at + 1 for at in filled], "line")
            before += len(lines)


def _json(input_file: InputFile) -> Iterator[Chunk]:
    before = 0
    try:
        prefix = _list_prefix(input_file)
        with input_file.text() as file:
            source = _Utf8(file)
            documents = ijson.items(source, prefix, multiple_values=True, use_float=True)
            while some := _next_block(documents, source):
                numbers = range(before + 1, before + len(some) + 1)
                yield translated(input_file, itemise(some), numbers, "record")
                before += len(some)
    except (ijson.JSONError, UnicodeError):
        raise NotThisTableError(
            f"{input_file.source} is not valid JSON{_first_fault(input_file)}"
        ) from None


def _next_block(documents: Iterator[Any], source: "_Utf8") -> list[Any]:
    some, until = [], source.given + BLOCK_BYTES
    for document in islice(documents, _DOCUMENTS_PER_CHUNK):
        some.append(document)
        if source.given > until:
            break
    return some


def _list_prefix(input_file: InputFile) -> str:
    """Return ijson's path to the records: an array's items, or each whole document."""
    lists: dict[str, int] = {}
    with input_file.text() as file:
        events = ijson.parse(_Utf8(file), multiple_values=True, use_float=True)
        for prefix, event, _ in islice(events, _MOST_EVENTS):
            if not prefix and event in ("start_array", "end_map"):
                return "item" if event == "start_array" else ""
            if event == "start_map" and prefix.endswith(".item") and prefix.count(".item") == 1:
                lists[prefix] = lists.get(prefix, 0) + 1
    return max(lists, key=lists.__getitem__, default="")


def _first_fault(input_file: InputFile) -> str:
    """ijson's own message quotes the text, and has no line."""
    with input_file.text() as file:
        text = file.read(4 * BLOCK_BYTES)
        try:
            orjson.loads(text)
        except orjson.JSONDecodeError as error:
            if not file.read(1) or error.pos < len(text) - 100:
                return f" (line {error.lineno}: {error.msg})"
        else:
            return ": it has a number too long to keep; put it in quotes"
    return ""


def _xml(input_file: InputFile) -> Iterator[Chunk]:
    """Take Hikvision's events wherever they stand, or else the file as one document."""
    with input_file.text() as file:
        text, before = "", 0
        while len(text) <= _MOST_XML_BYTES and (block := file.read(BLOCK_BYTES)):
            text += block
            if "<!DOCTYPE" in text:
                raise NotThisTableError(f"{input_file.source} has a DOCTYPE, which is not accepted")
            if events := list(_EVENT.finditer(text)):
                numbers = range(before + 1, before + len(events) + 1)
                yield translated(
                    input_file, unpack([event[0] for event in events]), numbers, "event"
                )
                text, before = text[events[-1].end() :], before + len(events)
        if not before:
            yield translated(input_file, unpack([text], _MOST_XML_BYTES), [1], "document")
        elif "EventNotificationAlert" in text:
            yield translated(input_file, unpack(["<cut short"]), [before + 1], "event")


def _time_in_name(input_file: InputFile) -> str | None:
    """Some replies have no time, so people put it in the file's name."""
    if not (found := _TIME_IN_NAME.search(input_file.source.path.name)):
        return None
    year, month, day, hour, minute, second, zone, epoch = found.groups()
    return epoch or f"{year}-{month}-{day}T{hour}:{minute}:{second or '00'}{zone}"


class _Utf8:
    """ijson reads bytes, and only in UTF-8."""

    def __init__(self, file: TextIOWrapper) -> None:
        self._file = file
        self.given = 0

    def read(self, size: int) -> bytes:
        content = self._file.read(size).encode()
        self.given += len(content)
        return content
