"""Files of XML: Hikvision's events wherever they stand, or else one document."""

import re
from collections.abc import Iterator

from mfdstream.inputs.documents.records import unpack
from mfdstream.inputs.files.formats.chunks import BLOCK_BYTES, Chunk, InputFile, NotThisTableError
from mfdstream.inputs.files.formats.documents import translated, with_fields

_MOST_BYTES = 64 << 20
_EVENT_TAG = re.compile(r"<(/?)(?:\w{1,50}:)?EventNotificationAlert\b(?:(?<=t)>)?")


def read_xml(input_file: InputFile) -> Iterator[Chunk]:
    return with_fields(input_file, _chunks(input_file))


def _chunks(input_file: InputFile) -> Iterator[Chunk]:
    with input_file.text() as file:
        text, before = "", 0
        while len(text) <= _MOST_BYTES and (block := file.read(BLOCK_BYTES)):
            text += block
            if "<!DOCTYPE" in text:
                raise NotThisTableError(f"{input_file.source} has a DOCTYPE, which is not accepted")
            if spans := list(_events(text)):
                numbers = range(before + 1, before + len(spans) + 1)
                events = unpack([text[start:end] for start, end in spans])
                yield translated(input_file, events, numbers, "event")
                text, before = text[spans[-1][1] :], before + len(spans)
        if not before:
            yield translated(input_file, unpack([text], _MOST_BYTES), [1], "document")
        elif "EventNotificationAlert" in text or len(text) > _MOST_BYTES:
            yield translated(input_file, unpack(["<cut short"]), [before + 1], "event")


def _events(text: str) -> Iterator[tuple[int, int]]:
    """An event that is cut short ends where the next begins."""
    start = None
    for tag in _EVENT_TAG.finditer(text) if "EventNotificationAlert" in text else ():
        if start is not None and (not tag[1] or tag[0].endswith(">")):
            yield start, tag.end() if tag[1] else tag.start()
            start = None
        if not tag[1]:
            start = tag.start()
