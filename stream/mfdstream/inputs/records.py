"""Open JSON records, each one object or an array of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import orjson

from mfdvd.timebase import Ints

MOST_RECORD_BYTES = 4 << 20
MOST_ITEMS = 100_000


class Refusal(NamedTuple):
    reason: str
    record: int  # Its place in the batch.
    item: int | None = None  # Its place in the record, if that is an array.
    detail: str | None = None


@dataclass(frozen=True)
class Unpacked:
    """The objects in some records, in order, and where each came from."""

    items: list[dict[str, Any]] = field(repr=False)
    record: Ints
    place: Ints  # -1 for an object that is a record by itself.
    refusals: list[Refusal]

    def refuse(self, reason: str, rows: Ints) -> Iterator[Refusal]:
        for record, place in zip(
            self.record[rows].tolist(), self.place[rows].tolist(), strict=True
        ):
            yield Refusal(reason, record, None if place < 0 else place)


def unpack(values: Sequence[Any]) -> Unpacked:
    try:
        small = max(map(len, values), default=0) <= MOST_RECORD_BYTES
        documents = list(map(orjson.loads if small else _load, values))
    except (orjson.JSONDecodeError, TypeError):
        documents = list(map(_load, values))
    if set(map(type, documents)) <= {dict}:
        return Unpacked(documents, np.arange(len(documents)), np.full(len(documents), -1), [])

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
    return Unpacked(items, np.array(records, np.int64), np.array(places, np.int64), refusals)


def _load(value: Any) -> Any:
    """A record that cannot be opened gives a `Refusal`."""
    if value and len(value) > MOST_RECORD_BYTES:
        return Refusal("too_large", 0)
    try:
        return orjson.loads(value)
    except orjson.JSONDecodeError as error:
        return Refusal("too_deep" if "depth" in error.msg else "not_json", 0)
