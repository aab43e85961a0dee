"""Read numbers with either decimal mark, and with marks between thousands."""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any

LONGEST_NUMBER = 100
_PLAIN = re.compile(r"[+-]?\d*[.,]?\d+([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_NOTHING = frozenset(["", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "unknown"])
# What a spreadsheet leaves of a long number: 1.47672E+12.
ROUNDED = re.compile(r"\d(?:[.,]\d{1,5})?E\+\d\d")


def to_number(value: Any, decimal_mark: Callable[[], str | None] | None = None) -> float:
    """NaN for what is not one. With no `decimal_mark` to ask, 1,234 is taken to be small."""
    if not isinstance(value, str):
        try:
            return math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            return math.nan
    text = _tidied(value)
    if decimal_mark and _EITHER.fullmatch(text):
        if (mark := decimal_mark()) is None and "," in text:
            return math.nan
        if (mark or ".") not in text:
            return float(re.sub("[.,]", "", text))
    if text.endswith("%"):
        return to_number(text[:-1]) / 100
    if _PLAIN.fullmatch(text) or re.fullmatch(r"\d+\.", text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return math.nan


def shown_decimal_mark(value: object, *, small: bool) -> str | None:
    """Return the mark that this value proves. A `small` one has no thousands."""
    text = _tidied(value) if isinstance(value, str) else ""
    if _PLAIN.fullmatch(text) and (small or not _EITHER.fullmatch(text)):
        return next((mark for mark in ".," if mark in text), None)
    if (grouped := _GROUPED.fullmatch(text)) and not _EITHER.fullmatch(text):
        return grouped[2] or {",": ".", ".": ","}.get(grouped[1])
    return None


def says_nothing(value: object) -> bool:
    """Whether this is one of the ways to leave a number out."""
    if isinstance(value, str):
        return value.strip().lower() in _NOTHING
    return value is None or value != value


def _tidied(text: str) -> str:
    """A long text is no number, and would take the patterns long to tell."""
    if len(text := text.strip()) > LONGEST_NUMBER:
        return ""
    return unicodedata.normalize("NFKC", text).strip().lstrip("'").replace("\u2019", "'")
