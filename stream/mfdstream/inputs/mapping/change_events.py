"""Take the row out of one of Debezium's change events, and decode its decimals and times."""

import math
import re
from base64 import b64decode
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import islice
from typing import Any

import orjson

from mfdstream.inputs.fields.columns import Item
from mfdstream.inputs.mapping.paths import RefusedError

# For each column that needs decoding: the name of its type, and its scale.
Encodings = Mapping[str, tuple[str, Any]]

_WRITES, _OTHERS = ("c", "r", "u"), ("d", "t", "m")
_DEBEZIUM, _CONNECT = "io.debezium.time.", "org.apache.kafka.connect.data."
_DECIMAL, _DAY = f"{_CONNECT}Decimal", 86_400 * 10**9
# These have no zone, but come as if in UTC. Each with its unit, in nanoseconds.
_TIMES = {"local-timestamp-nanos": 1} | {
    prefix + kind: _DAY if kind == "Date" else unit
    for prefix, unit in [
        (_CONNECT, 10**6),
        *((_DEBEZIUM + own, 1000**n) for n, own in enumerate(["Nano", "Micro", "", "Iso"])),
    ]
    for kind in ("Date", "Time", "Timestamp")
}
_ENCODED = {*_TIMES, _DECIMAL, "io.debezium.data.VariableScaleDecimal"}
_BASE_64 = re.compile(r"(?:[\w+/]{4}){0,2}(?:[\w+/]{2}==|[\w+/]{3}=)")
_EPOCH = datetime.fromtimestamp(0, UTC)
_MOST_SCHEMA_PARTS, _DEEPEST = 10_000, 20


def by_its_schema(document: Item) -> Item:
    if document.keys() != {"schema", "payload"} or not (own := encodings_in(document["schema"])):
        return document
    return {"schema": None, "payload": decoded(document["payload"], own)}


def rows_of(document: Item) -> list[Item] | None:
    """None if this is no change event, and no row if it is a delete or the like."""
    event = document["payload"] if document.keys() == {"schema", "payload"} else document
    if type(event) is not dict:
        return [] if event is None else None
    if event.get("op") in _OTHERS and ("before" in event or "source" in event):
        return []
    row = event.get("after") if event.get("op") in _WRITES else None
    if type(row) is str:  # MongoDB's.
        with suppress(orjson.JSONDecodeError):
            row = orjson.loads(row)
    return [decoded(row, {})] if type(row) is dict else None


def require_decoded(item: Item) -> Item:
    """With no schema, a decimal is still in base64, and a date a count of days."""
    texts = (own for field, own in item.items() if field != "plate" and type(own) is str)
    if any(map(_BASE_64.fullmatch, texts)) or (
        type(item.get("date")) is int and item["date"] < 10**5
    ):
        raise RefusedError("debezium_needs_schema")
    return item


def encodings_in(schema: Any) -> Encodings:
    """Take a schema of Kafka Connect, of Avro or in JSON Schema."""
    found, by_debezium, waiting = {}, False, [(schema, "")]
    for part, field in islice(waiting, _MOST_SCHEMA_PARTS):
        if type(part) is list:
            waiting += [(inner, field) for inner in part]
        elif type(part) is dict:
            own = part.get("name", field)
            name = str(part.get("connect.name", part.get("logicalType", part.get("title", own))))
            by_debezium |= name.startswith("io.debezium.") or name.endswith(".Value")
            if name in _ENCODED:
                given = part.get("parameters", part.get("connect.parameters"))
                scale = given.get("scale") if type(given) is dict else None
                found[str(part.get("field", field))] = name, scale
            inside = map(part.get, ("fields", "type", "oneOf", "items"))
            waiting += [(inner, own) for inner in inside if type(inner) in (list, dict)]
            if type(properties := part.get("properties")) is dict:
                waiting += [(inner, key) for key, inner in properties.items()]
    # Other connectors mean a true instant by Connect's type.
    return {f: own for f, own in found.items() if by_debezium or own[0] != f"{_CONNECT}Timestamp"}


def decoded(value: Any, encodings: Encodings, field: str = "", depth: int = 0) -> Any:
    """Return it with decimals as numbers, and local times as text. A damaged one stays as it is."""
    try:
        if type(value) is list and depth < _DEEPEST:
            return [decoded(own, encodings, field, depth + 1) for own in value]
        if type(value) is dict and depth and value.keys() == {"scale", "value"}:
            return _decimal(value["value"], value["scale"])
        if type(value) is dict and depth < _DEEPEST:
            return {key: decoded(own, encodings, key, depth + 1) for key, own in value.items()}
        name, scale = encodings.get(field, ("", None))
        if name in _TIMES:
            return _local(value, name)
        return _decimal(value, scale) if name == _DECIMAL else value
    except (ArithmeticError, TypeError, ValueError):
        return value


def unrounded(number: Decimal) -> float | str:
    """As text if it is so long, as an id may be, that a float would lose digits."""
    return str(int(number)) if 2**53 <= abs(near := float(number)) < math.inf else near


def _decimal(digits: bytes | str, scale: Any) -> float | str:
    digits = digits if isinstance(digits, bytes) else b64decode(digits, validate=True)
    return unrounded(Decimal(f"{int.from_bytes(digits, signed=True)}e{-int(scale)}"))


def _local(value: Any, name: str) -> Any:
    if type(value) is int:
        value = _EPOCH + timedelta(microseconds=value * _TIMES[name] // 1000)
    if type(value) is not datetime:
        return value.removesuffix("Z") if type(value) is str else value
    text = value.replace(tzinfo=None).isoformat()
    if name.endswith("Time"):  # One that is over a day keeps its date, and so is refused.
        return text.removeprefix("1970-01-01T")
    return text[:10] if name.endswith("Date") else text
