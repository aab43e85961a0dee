"""Hold a stream of JSON to its limits, before the parser sees it.

ijson has none of its own, and keeps the path of every open level, so its memory grows with the
square of the depth.
"""

from io import TextIOWrapper

import numpy as np

from mfdstream.inputs.documents.xml import MOST_DEPTH

MOST_PATH_BYTES = 64 << 10
_MOST_DOCUMENT_BYTES = 128 << 20
_MOST_DOCUMENT_MARKS = 8_000_000
# The parser goes over an unfinished text again with each block.
MOST_TEXT_BYTES = 32 << 20

_CHANGE = np.zeros(256, np.int8)
_CHANGE[list(b"[{")], _CHANGE[list(b"]}")] = 1, -1
_IS_MARK = np.isin(np.arange(256), list(b'[]{},:"'))


class JsonLimitError(Exception):
    """Its text says which limit."""


class LimitedJson:
    """Gives ijson the text in UTF-8. A record is a value inside `level` brackets."""

    def __init__(self, file: TextIOWrapper, level: int) -> None:
        self._file, self._level = file, level
        self.given = 0
        self._depth = self._longest_key = self._last_mark_at = 0
        self._record_from = self._record_marks = 0
        self._in_text = self._escaped = False

    def read(self, size: int) -> bytes:
        content = self._file.read(size).encode()
        if content:
            self._check(*self._marks(content), self.given + len(content))
        self.given += len(content)
        return content

    def _marks(self, content: bytes) -> tuple[np.ndarray, np.ndarray]:
        """Return the brackets, commas and colons outside strings, and where they stand."""
        if self._escaped:
            content = b"_" + content[1:]
        content = content.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        self._escaped = content.endswith(b"\\")
        places = np.flatnonzero(_IS_MARK.take(codes := np.frombuffer(content, np.uint8)))
        quotes = (marks := codes[places]) == ord('"')
        inside = np.logical_xor.accumulate(quotes) ^ self._in_text
        self._in_text = bool(inside[-1]) if len(inside) else self._in_text
        outside = ~(inside | quotes)
        return marks[outside], places[outside] + self.given

    def _check(self, marks: np.ndarray, places: np.ndarray, end: int) -> None:
        if len(marks):
            depths = self._depth + _CHANGE[marks].cumsum()
            keys = np.diff(places, prepend=self._last_mark_at)[marks == ord(":")]
            self._longest_key = max(self._longest_key, int(keys.max(initial=0)))
            self._depth, self._last_mark_at = int(depths[-1]), int(places[-1])
            if (deepest := int(depths.max())) > MOST_DEPTH:
                raise JsonLimitError(f"is nested more than {MOST_DEPTH:,} levels deep")
            if deepest * self._longest_key > MOST_PATH_BYTES:
                raise JsonLimitError("has keys that are too long for their depth")
            self._record_marks += len(marks)
            if len(between := np.flatnonzero(depths <= self._level)):
                self._record_from = int(places[between[-1]])
                self._record_marks = len(marks) - int(between[-1])
        if end - self._last_mark_at > MOST_TEXT_BYTES:
            raise JsonLimitError("has a single text that is too large")
        if (
            end - self._record_from > _MOST_DOCUMENT_BYTES
            or self._record_marks > _MOST_DOCUMENT_MARKS
        ):
            raise JsonLimitError("has a single record that is too large")
