"""Open an XML document as the objects and lists that JSON would give."""

from typing import Any, cast
from xml.parsers.expat import ExpatError

import numpy as np
import xmltodict

from mfdstream.inputs.documents.paths import TEXT

MOST_DEPTH = 1024
MOST_TAGS = 4_000_000


class XmlError(Exception):
    """Its text is the reason for the refusal."""


def from_xml(text: str) -> Any:
    """An attribute is a key like any other, and yields to an element of the same name."""
    # Entities can be declared only there. They could read files, or fill the memory.
    if "<!DOCTYPE" in text:
        raise XmlError("bad_xml")
    if (tags := text.count("<")) + text.count("=") > MOST_TAGS:
        raise XmlError("too_large")
    if tags > MOST_DEPTH and _depth(text) > MOST_DEPTH:
        raise XmlError("too_deep")
    try:
        return xmltodict.parse(text, disable_entities=True, postprocessor=cast(Any, _tidied))
    except (ExpatError, ValueError):
        raise XmlError("bad_xml") from None


def _depth(text: str) -> int:
    content = np.frombuffer(text.encode(errors="replace") + b" ", np.uint8)
    opening, closing = (np.flatnonzero(content == ord(mark)) for mark in "<>")
    after, empty = content[opening + 1], closing[content[closing - 1] == ord("/")]
    changes = np.where(after == ord("/"), -1, ~np.isin(after, list(b"?!")))
    return int((changes.cumsum() - empty.searchsorted(opening)).max())


def _tidied(path: object, name: str, value: Any) -> tuple[str, Any] | None:
    prefix, _, local = name.lstrip("@").rpartition(":")
    if name.startswith("@"):
        if "xmlns" in (prefix, local) or (prefix == "xsi" and local != "type"):
            return None
        return (name, value.rpartition(":")[2]) if prefix == "xsi" else (f"@{local}", value)
    if type(value) is not dict:
        return local, value
    if value.keys() <= {"@xsi:type", TEXT}:
        return local, value.get(TEXT)
    attributes = {
        key.lstrip("@").removeprefix("xsi:"): v for key, v in value.items() if key[0] == "@"
    }
    children = {key: child for key, child in value.items() if key[0] != "@"}
    return local, children | {key: v for key, v in attributes.items() if key not in children}
