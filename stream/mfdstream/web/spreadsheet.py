"""Messages as CSV that a spreadsheet opens without running any of it."""

import codecs
import csv
import io
from collections.abc import Iterable

from mfdvd.output.message import Message

_FIELDS = list(Message.__annotations__)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def as_csv(messages: Iterable[Message]) -> bytes:
    writer = csv.writer(table := io.StringIO())
    writer.writerow(_FIELDS)
    writer.writerows([_cell(message.get(field)) for field in _FIELDS] for message in messages)
    text = table.getvalue()
    # Excel reads UTF-8 only after this mark, and some other programs stumble over it.
    return codecs.BOM_UTF8 * (not text.isascii()) + text.encode()


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = " ".join(map(str, value))
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value
