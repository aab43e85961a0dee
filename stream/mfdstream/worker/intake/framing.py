"""Open records that begin with the id of their schema in a registry."""

import zlib
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from io import BytesIO
from typing import Any
from uuid import UUID

import orjson

from mfdstream.config.settings import Settings
from mfdstream.inputs.fields.arrow_values import RecordValues
from mfdstream.inputs.formats.parts import MOST_RECORD_BYTES, Refusal
from mfdstream.inputs.mapping.change_events import Encodings, decoded, encodings_in, unrounded
from mfdstream.runtime.clock import Clock
from mfdstream.services.adapter.fetches import Records

_GLUE_ZLIB, _HIGHEST_FIRST_BYTE = b"\3\5", 3
# How each frame begins, its length, and why its schema cannot be had. The first that fits counts.
_FRAMES = (
    # Apicurio numbers schemas in two ways, and 8 bytes do not say which is meant.
    (b"\0\0\0\0\0", 9, "apicurio_needs_4_byte_ids"),
    (b"\0\0", 5, None),
    (b"\1", 17, None),
    (b"\3\0", 18, "glue_needs_json"),
    (_GLUE_ZLIB, 18, "glue_needs_json"),
)
_UTF_32 = b"\0\0\xfe\xff"


class Framing:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._registry = None
        if settings.registry:
            from mfdstream.services.registry import Registry

            self._registry = Registry(settings, clock)
        self._encodings: dict[int | UUID, Encodings] = {}

    async def unframed(self, records: Records, topic: str) -> Records:
        """Put JSON, or a `Refusal`, in the place of each framed value. Raises `OutageError`."""
        if RecordValues.of(records.values).first_bytes().min(initial=255) > _HIGHEST_FIRST_BYTE:
            return records
        return replace(records, values=[v and await self._open(v, topic) for v in records.values])

    async def _open(self, value: bytes, topic: str) -> Any:
        frame = next((own for own in _FRAMES if value.startswith(own[0])), None)
        if not frame or len(value) < frame[1] or value.startswith(_UTF_32):
            return value
        start, length, obstacle = frame
        content = value[length:]
        if start == _GLUE_ZLIB:
            with suppress(zlib.error):
                content = zlib.decompressobj().decompress(content, MOST_RECORD_BYTES + 1)
        if len(content) > MOST_RECORD_BYTES:
            return Refusal("too_large", 0)
        if obstacle or not self._registry:
            reason = obstacle or "avro_or_protobuf_needs_registry"
            return content if _json(content) is not None else Refusal(reason, 0)
        schema_id = UUID(bytes=value[1:length]) if value[0] else int.from_bytes(value[:length])
        if not (schema := await self._registry.schema(schema_id, topic)):
            return Refusal("unknown_schema", 0)
        if schema.kind == "PROTOBUF":
            return Refusal("protobuf_not_supported", 0)
        if (encodings := self._encodings.get(schema_id)) is None:
            encodings = self._encodings[schema_id] = encodings_in(schema.text)
        if (document := _json(content)) is not None:
            try:
                return orjson.dumps(decoded(document, encodings)) if encodings else content
            except orjson.JSONEncodeError:  # It reads deeper than it writes.
                return Refusal("too_deep", 0)
        if schema.kind != "AVRO":
            return Refusal("not_json", 0)
        return _of_avro(content, schema.avro, encodings)


def _json(content: bytes) -> Any:
    if content.lstrip()[:1] in (b"{", b"["):
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(content)
    return None


def _of_avro(content: bytes, schema: Any, encodings: Encodings) -> bytes | Refusal:
    from fastavro import schemaless_reader

    try:
        document = schemaless_reader(BytesIO(content), schema, None)
        return orjson.dumps(
            decoded(document, encodings) if encodings else document,
            default=lambda own: unrounded(own) if isinstance(own, Decimal) else None,
        )
    except Exception:  # fastavro raises whatever a damaged record happens to cause.
        return Refusal("bad_avro", 0)
