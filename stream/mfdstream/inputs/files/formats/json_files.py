"""Files of JSON or JSON Lines."""

from collections.abc import Iterator
from contextlib import suppress
from io import TextIOWrapper
from itertools import islice
from typing import Any

import ijson
import orjson

from mfdstream.inputs.documents.records import MOST_RECORD_BYTES, itemise, unpack
from mfdstream.inputs.documents.xml import MOST_DEPTH
from mfdstream.inputs.files.formats.chunks import BLOCK_BYTES, Chunk, InputFile, NotThisTableError
from mfdstream.inputs.files.formats.documents import translated, with_fields
from mfdstream.inputs.files.formats.json_limits import JsonLimitError, LimitedJson

_DOCUMENTS_PER_CHUNK = 20_000
# A document with more parts than this is not held whole, and only its lists are read.
_MOST_EVENTS = 3_000_000
_MOST_LISTS = 20
_PARSING = {"multiple_values": True, "use_float": True, "buf_size": 1 << 20}


def read_json(input_file: InputFile) -> Iterator[Chunk]:
    chunks = _json_lines(input_file) if _has_lines(input_file) else _json(input_file)
    return with_fields(input_file, chunks)


def _has_lines(input_file: InputFile) -> bool:
    """Whether the first lines that open an object or an array close it too. One may be damaged."""
    with input_file.text() as file:
        lines = [
            line for line in file.read(2 * MOST_RECORD_BYTES).split("\n", 100)[:100] if line.strip()
        ]
    if not lines:
        return True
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
        while lines := _some_lines(file):
            filled = [at for at, line in enumerate(lines) if line.strip()]
            unpacked = unpack([lines[at].lstrip("\ufeff") for at in filled])
            yield translated(input_file, unpacked, [before + at + 1 for at in filled], "line")
            before += len(lines)


def _some_lines(file: TextIOWrapper) -> list[str]:
    """Of a line that is too long, only enough is kept to show that."""
    block = file.read(BLOCK_BYTES)
    block += (rest := file.readline(MOST_RECORD_BYTES + 1))
    while rest and not rest.endswith("\n"):
        rest = file.readline(BLOCK_BYTES)
    return block.removesuffix("\n").split("\n") if block else []


def _json(input_file: InputFile) -> Iterator[Chunk]:
    before = 0
    try:
        for prefix in _list_prefixes(input_file):
            with input_file.text() as file:
                source = LimitedJson(file, prefix.count(".") + bool(prefix))
                documents = ijson.items(source, prefix, **_PARSING)
                while some := _next_block(documents, source):
                    numbers = range(before + 1, before + len(some) + 1)
                    yield translated(input_file, itemise(some), numbers, "record")
                    before += len(some)
    except JsonLimitError as error:
        raise NotThisTableError(f"{input_file.source} {error}") from None
    except (ijson.JSONError, UnicodeError):
        raise NotThisTableError(
            f"{input_file.source} is not valid JSON{_first_fault(input_file)}"
        ) from None


def _next_block(documents: Iterator[Any], source: LimitedJson) -> list[Any]:
    some, until = [], source.given + BLOCK_BYTES
    for document in islice(documents, _DOCUMENTS_PER_CHUNK):
        some.append(document)
        if source.given > until:
            break
    return some


def _list_prefixes(input_file: InputFile) -> list[str]:
    """Return ijson's paths to the records: an array's items, each whole document, or its lists."""
    lists: dict[str, None] = {}
    with input_file.text() as file:
        events = ijson.parse(LimitedJson(file, MOST_DEPTH), **_PARSING)
        for number, (prefix, event, _) in enumerate(events):
            if not prefix and event == "start_array":
                return ["item"]
            if not prefix and event == "end_map":
                if number < _MOST_EVENTS:
                    return [""]
                break
            is_item = event == "start_map" and prefix.endswith(".item")
            if is_item and prefix.count(".item") == 1 and len(lists) <= _MOST_LISTS:
                lists[prefix] = None
    if len(lists) > _MOST_LISTS:
        raise JsonLimitError(f"is one very large object with over {_MOST_LISTS} lists; split it")
    return list(lists) or [""]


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
