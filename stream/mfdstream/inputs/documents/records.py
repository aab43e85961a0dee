"""Open records: JSON that is one object or an array of them, or an XML document."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import orjson

from mfdstream.encoding import decode
from mfdstream.inputs.documents.xml import XmlError, from_xml
from mfdvd.timebase import Ints

MOST_RECORD_BYTES = 4 << 20
MOST_ITEMS = 100_000


class Refusal(NamedTuple):
    reason: str
    record: int  # Its place in the batch.
    item: int | None = None  # Its place in the record, if that is an array.
    detail: str | None = None


@dataclass(frozen=True)
class Origins:
    """Where each object in some records came from, and which could not be had."""

    record: Ints
    place: Ints  # -1 for an object that is a record by itself.
    refusals: list[Refusal]

    def refuse(self, reason: str, rows: Ints) -> Iterator[Refusal]:
        for record, place in zip(
            self.record[rows].tolist(), self.place[rows].tolist(), strict=True
        ):
            yield Refusal(reason, record, None if place < 0 else place)

    def reasons(self, refused_rows: Mapping[str, Ints]) -> Counter[str]:
        """Count these refusals together with those that the checks made of the objects."""
        counts = Counter(refusal.reason for refusal in self.refusals)
        counts.update({reason: len(rows) for reason, rows in refused_rows.items()})
        return counts


@dataclass(frozen=True)
class Unpacked(Origins):
    items: list[dict[str, Any]] = field(repr=False)


def unpack(values: Sequence[Any], most_bytes: int = MOST_RECORD_BYTES) -> Unpacked:
    with suppress(orjson.JSONDecodeError, TypeError):
        if max(map(len, values), default=0) <= most_bytes:
            return itemise(list(map(orjson.loads, values)))
    too_large = Refusal("too_large", 0)
    return itemise([too_large if v and len(v) > most_bytes else _load(v) for v in values])


def itemise(documents: list[Any]) -> Unpacked:
    """Take each record's document, or the `Refusal` that stands for it."""
    if set(map(type, documents)) <= {dict}:
        return Unpacked(np.arange(len(documents)), np.full(len(documents), -1), [], documents)

    items: list[dict[str, Any]] = []
    records: list[int] = []
    places: list[int] = []
    refusals = []
    for record, document in enumerate(documents):
        inside: Sequence[int]
        if type(document) is dict:
            document, inside = [document], [-1]
        elif type(document) is not list:
            reason = document.reason if type(document) is Refusal else "not_an_object"
            refusals.append(Refusal(reason, record))
            continue
        elif len(document) > MOST_ITEMS:
            refusals.append(Refusal("too_large", record))
            continue
        elif set(map(type, document)) <= {dict}:
            inside = range(len(document))
        else:
            inside = [at for at, item in enumerate(document) if type(item) is dict]
            strays = sorted(set(range(len(document))).difference(inside))
            refusals += [Refusal("not_an_object", record, at) for at in strays]
            document = [document[at] for at in inside]
        items += document
        places += inside
        records += [record] * len(inside)
    return Unpacked(np.array(records, np.int64), np.array(places, np.int64), refusals, items)


def _load(value: Any) -> Any:
    """A record that cannot be opened gives a `Refusal`."""
    if value is None or type(value) is Refusal:
        return value or Refusal("other_event", 0)  # A tombstone, which follows a delete.
    try:
        return orjson.loads(value)
    except orjson.JSONDecodeError as error:
        if "depth" in error.msg:
            return Refusal("too_deep", 0)
    try:
        text = (decode(value) if isinstance(value, bytes) else value or "").strip()
        return from_xml(text) if text.startswith("<") else orjson.loads(text)
    except (orjson.JSONDecodeError, UnicodeDecodeError):
        return Refusal("not_json", 0)
    except XmlError as error:
        return Refusal(str(error), 0)
