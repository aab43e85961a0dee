"""Take the row out of one of Debezium's change events, with or without its schema."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import orjson

from mfdstream.inputs.documents.paths import Item

_WRITES, _OTHERS = ("c", "r", "u"), ("d", "t", "m")
# A database's time with no zone comes as an epoch that takes it for UTC. In microseconds:
_LOCAL_TIMES = {
    "io.debezium.time.Timestamp": 1000,
    "io.debezium.time.MicroTimestamp": 1,
    "io.debezium.time.NanoTimestamp": 0.001,
}
_MOST_SCHEMA_PARTS = 10_000


def rows_of(document: Item) -> list[Item] | None:
    """None if this is no change event, and no row if it is a delete or the like."""
    event, schema = document, None
    if document.keys() == {"schema", "payload"}:
        event, schema = document["payload"], document["schema"]
    if event is None or (type(event) is dict and event.get("__deleted") in (True, "true")):
        return []
    if type(event) is not dict:
        return None
    if event.get("op") in _OTHERS and ("before" in event or "source" in event):
        return []
    if not (event.get("op") in _WRITES and "after" in event):
        # The row may have been taken out already, and still have its schema.
        return [_with_local_times(event, own)] if (own := local_time_fields(schema)) else None
    row = event["after"]
    if type(row) is str:  # MongoDB's.
        with suppress(orjson.JSONDecodeError):
            row = orjson.loads(row)
    return [_with_local_times(row, local_time_fields(schema))] if type(row) is dict else None


def local_time_fields(schema: Any) -> list[dict[str, str]]:
    """Find them in a schema of Kafka Connect or of Avro, and return them in Connect's form."""
    found, waiting = [], [(schema, "")]
    for _ in range(_MOST_SCHEMA_PARTS):
        if not waiting:
            break
        part, field = waiting.pop()
        if type(part) is list:
            waiting += [(inner, field) for inner in part]
        elif type(part) is dict:
            name = part.get("connect.name", part.get("name"))
            if type(name) is str and name in _LOCAL_TIMES:
                found.append({"name": name, "field": str(part.get("field", field))})
            inner = (part.get("fields"), part.get("type"))
            waiting += [(own, str(name)) for own in inner if type(own) in (list, dict)]
    return found


def _with_local_times(row: Item, fields: list[dict[str, str]]) -> Item:
    times = {}
    for field in fields:
        if type(count := row.get(field["field"])) is int:
            with suppress(OverflowError):
                since = timedelta(microseconds=count * _LOCAL_TIMES[field["name"]])
                moment = datetime.fromtimestamp(0, UTC) + since
                times[field["field"]] = moment.replace(tzinfo=None).isoformat()
    return row | times
