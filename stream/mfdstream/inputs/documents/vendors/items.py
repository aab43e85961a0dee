"""What the vendors' presets share, to build items with our fields."""

import hashlib
from collections.abc import Callable
from typing import Any

import orjson

from mfdstream.inputs.documents.paths import Item, at
from mfdstream.inputs.fields.columns import as_text, is_blank

Preset = Callable[[Item], list[Item] | None]
UNREAD = "unknown"
_LONGEST_REFERENCE = 100


class FailedReplyError(Exception):
    """The document is a service's answer to a request that failed."""


def read_item(plate: object, camera: object, time: object, confidence: object = None) -> Item:
    plate = UNREAD if is_blank(plate) else plate
    return {"plate": plate, "camera": camera, "time": time, "confidence": confidence}


def segment_name(name: object, reference: Any) -> str:
    """A road's name alone would merge its directions and its stretches."""
    text = as_text(reference)
    if reference and not 0 < len(text) <= _LONGEST_REFERENCE:
        try:
            whole = orjson.dumps(reference, option=orjson.OPT_SORT_KEYS)
        except orjson.JSONEncodeError:
            return ""
        text = hashlib.sha256(whole).hexdigest()[:12]
    return f"{as_text(name)[:80]} {text}".strip()


def joined(document: object, *keys: str) -> str:
    return " ".join(filter(None, (as_text(at(document, key)) for key in keys)))


def first_given(*values: object) -> object:
    return next((value for value in values if not is_blank(value)), None)
