"""Ask a Schema Registry what the id at the start of a record stands for."""

from base64 import b64encode
from typing import Any, NamedTuple
from urllib.parse import quote

import fastavro
import orjson

from mfdstream.config.security import REGISTRY_PASSWORD_VARIABLE, secret, tls_context
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError, OutageError
from mfdstream.runtime.clock import Clock
from mfdstream.services.http import ask
from mfdvd.timebase import MINUTE_MS

_WHAT = "the schema registry"
_MOST_KEPT, _DEEPEST_REFERENCE = 1000, 10


class Schema(NamedTuple):
    """`kind` is AVRO, JSON or PROTOBUF. `avro` is None where the schema cannot be used."""

    kind: str
    text: Any = None
    avro: Any = None


class Registry:
    """Its methods raise `OutageError`, for a refused password too: waiting loses no record."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        """Raises `InputError`."""
        self._url, self._clock = str(settings.registry).rstrip("/"), clock
        self._tls = tls_context("registry", settings.registry_ca_file, settings.registry_cert_file)
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if user := settings.registry_username:
            if not (password := secret(REGISTRY_PASSWORD_VARIABLE)):
                raise InputError(f"registry_username needs {REGISTRY_PASSWORD_VARIABLE}")
            login = b64encode(b"%b:%b" % (user.encode(), password)).decode()
            self._headers["Authorization"] = f"Basic {login}"
        # With the time until which each answer holds.
        self._known: dict[int, tuple[Schema | None, float]] = {}

    async def schema(self, number: int) -> Schema | None:
        """None if the registry has no such id."""
        schema, until_ms = self._known.get(number, (None, -1))
        if self._clock() > until_ms:
            entry = await self._get(f"schemas/ids/{number}")
            schema = None if entry is None else await self._parsed(entry)
            if len(self._known) >= _MOST_KEPT:
                self._known.clear()
            self._known[number] = schema, float("inf") if schema else self._clock() + MINUTE_MS
        return schema

    async def require_answer(self) -> None:
        await self._get("schemas/ids/0")

    async def _parsed(self, entry: dict[str, Any]) -> Schema:
        if (kind := entry.get("schemaType", "AVRO")) != "AVRO":
            return Schema(str(kind))
        try:
            named: dict[str, Any] = {}
            await self._learn_references(entry, named, 0)
            text = orjson.loads(entry["schema"])
            return Schema(kind, text, fastavro.parse_schema(text, named, expand=bool(named)))
        except (ValueError, KeyError, TypeError, fastavro.schema.SchemaParseException):
            return Schema(kind)

    async def _learn_references(self, entry: Any, named: dict[str, Any], depth: int) -> None:
        for reference in entry.get("references", ()) if depth < _DEEPEST_REFERENCE else ():
            if reference["name"] not in named:
                subject, version = (
                    quote(str(reference[key]), "") for key in ("subject", "version")
                )
                other = await self._get(f"subjects/{subject}/versions/{version}") or {}
                await self._learn_references(other, named, depth + 1)
                fastavro.parse_schema(orjson.loads(other["schema"]), named)

    async def _get(self, path: str) -> dict[str, Any] | None:
        reply = await ask(_WHAT, f"{self._url}/{path}", headers=self._headers, tls=self._tls)
        if reply.status in (401, 403):
            raise OutageError(f"{_WHAT} refused registry_username or its password")
        try:
            answer: dict[str, Any] = orjson.loads(reply.body)
            # A proxy's or a wrong path's 404 lacks this code, and must cost no record.
            if reply.status == 404 and answer["error_code"] in (40401, 40402, 40403):
                return None
            if reply.status == 200 and "schema" in answer:
                return answer
        except (ValueError, KeyError, TypeError):
            pass
        raise OutageError(f"{_WHAT} gave no schema, but the status {reply.status}; check its URL")
