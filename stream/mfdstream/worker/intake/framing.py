"""Open records in Schema Registry's framing: a zero byte, a schema's id, and the content."""

from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from io import BytesIO
from typing import Any

import orjson

from mfdstream.config.settings import Settings
from mfdstream.inputs.documents.change_events import local_time_fields
from mfdstream.inputs.documents.record_values import RecordValues
from mfdstream.inputs.documents.records import MOST_RECORD_BYTES, Refusal
from mfdstream.runtime.clock import Clock
from mfdstream.worker.intake.fetches import Records

_HEADER_BYTES = 5


class Framing:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._registry = None
        if settings.registry:
            from mfdstream.services.registry import Registry

            self._registry = Registry(settings, clock)
        self._local_times: dict[int, list[dict[str, str]]] = {}

    async def unframed(self, records: Records) -> Records:
        """Put JSON, or a `Refusal`, in the place of each framed value. Raises `OutageError`."""
        if RecordValues.of(records.values).first_bytes().all():
            return records
        values = [await self._open(v) if v and _is_framed(v) else v for v in records.values]
        return replace(records, values=values)

    async def _open(self, value: bytes) -> Any:
        number, content = int.from_bytes(value[1:_HEADER_BYTES]), value[_HEADER_BYTES:]
        if len(value) > MOST_RECORD_BYTES:
            return Refusal("too_large", 0)
        if content.lstrip()[:1] in (b"{", b"["):
            with suppress(orjson.JSONDecodeError):
                orjson.loads(content)
                return content
        if not self._registry:
            return Refusal("avro_or_protobuf_needs_registry", 0)
        if not (schema := await self._registry.schema(number)):
            return Refusal("unknown_schema", 0)
        if schema.kind != "AVRO":
            return Refusal("protobuf_not_supported" if schema.kind == "PROTOBUF" else "not_json", 0)
        if number not in self._local_times:
            self._local_times[number] = local_time_fields(schema.text)
        return _of_avro(content, schema.avro, self._local_times[number])


def _is_framed(value: bytes) -> bool:
    """Text in UTF-16 or UTF-32 may begin with a zero too. No registry has so high an id."""
    return value.startswith(b"\0\0") and len(value) >= _HEADER_BYTES and value[2:4] != b"\xfe\xff"


def _of_avro(content: bytes, schema: Any, local_times: list[dict[str, str]]) -> bytes | Refusal:
    from fastavro import schemaless_reader

    try:
        document = schemaless_reader(BytesIO(content), schema, None)
        if local_times:  # As Kafka Connect's JSON says which they are.
            document = {"schema": {"fields": local_times}, "payload": document}
        return orjson.dumps(
            document, default=lambda own: float(own) if isinstance(own, Decimal) else None
        )
    except Exception:  # fastavro raises whatever a damaged record happens to cause.
        return Refusal("bad_avro", 0)
