"""Take reads and congestion by HTTP, and put them on the input topics."""

import asyncio
import logging
import re
from typing import Any
from urllib.parse import parse_qsl

import orjson
from aiohttp import web
from aiohttp.http import HttpProcessingError

from mfdstream.config.kinds import CONGESTION, READS, Kind
from mfdstream.config.settings import Settings
from mfdstream.errors import ServiceError
from mfdstream.inputs.checks import ROUTINE
from mfdstream.inputs.fields.columns import Item
from mfdstream.inputs.formats.parts import MOST_ITEMS
from mfdstream.inputs.reader import Batch, Reader
from mfdstream.runtime.clock import Clock, Throttle
from mfdstream.web.access import RefusedError
from mfdstream.worker.intake.input_writer import InputWriter
from mfdstream.worker.intake.other_events import OtherEvents
from mfdvd.timebase import MINUTE_MS, SECOND_MS

log = logging.getLogger(__name__)

_BODY_SECONDS = 30
_MOST_BODIES_HELD = 16
_MOST_HEADER_BYTES = 1000


class Webhooks:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._settings, self._clock = settings, clock
        self._readers = {kind: Reader(kind, settings) for kind in (READS, CONGESTION)}
        self._writer = InputWriter(settings, clock)
        self._throttle = Throttle(clock, MINUTE_MS)
        self._second, self._requests_this_second = 0, 0
        self._bytes_held = 0
        self._other_events = OtherEvents()

    async def take(self, request: web.Request, kind: Kind) -> tuple[list[Item], dict[str, object]]:
        """Return the documents and their fate, once Kafka has them. Raises `RefusedError`."""
        try:
            self._count_request()
            records = records_in(await self._body(request), request.headers.get("Content-Type", ""))
            if len(records) > MOST_ITEMS:
                raise RefusedError(413, f"the body has more than {MOST_ITEMS:,} records")
            reader, source = self._readers[kind], str(kind.source)
            named = {source: request.query[source]} if source in request.query else {}
            opened = reader.opened(records, self._settings.webhook_max_bytes, named)
            if len(opened.documents) + len(opened.origins.refusals) > MOST_ITEMS:
                raise RefusedError(413, f"the body has more than {MOST_ITEMS:,} records")
            batch = reader.posted(opened, self._clock(), named)
            outcome, others = _outcome(batch), batch.reasons["other_event"]
            self._other_events.note(
                f"the webhook of {request.remote}",
                others,
                batch.reasons.total() + len(batch.rows) > others,
            )
            await self._put(kind, reader.items(batch.columns))
        except RefusedError as error:
            # A camera shows no one the answer.
            if self._throttle.due(f"{kind.name} {error.response.status}"):
                log.warning("refused a webhook from %s: %s", request.remote, error.response.text)
            raise
        return opened.documents, outcome

    async def close(self) -> None:
        await self._writer.close()

    async def _put(self, kind: Kind, items: list[Item]) -> None:
        try:
            await self._writer.put(kind, items)
        except ServiceError:
            raise RefusedError(503, "Kafka did not take the record; send it again") from None

    def _count_request(self) -> None:
        if (second := self._clock() // SECOND_MS) != self._second:
            self._second, self._requests_this_second = second, 0
        self._requests_this_second += 1
        if self._requests_this_second > (most := self._settings.webhook_rate):
            raise RefusedError(429, f"more than {most:,} requests a second; see webhook_rate")

    async def _body(self, request: web.Request) -> bytes:
        most, blocks, size = self._settings.webhook_max_bytes, list[bytes](), 0
        try:
            async with asyncio.timeout(_BODY_SECONDS):
                # Counted as it comes, since it may be compressed or have no stated length.
                while max(size, request.content_length or 0) <= most:
                    if not (block := await request.content.read(1 << 16)):
                        return b"".join(blocks)
                    blocks.append(block)
                    size, self._bytes_held = size + len(block), self._bytes_held + len(block)
                    if self._bytes_held > _MOST_BODIES_HELD * most:
                        raise RefusedError(429, "too many large requests at once")
        except TimeoutError:
            raise RefusedError(408, f"the body took over {_BODY_SECONDS} seconds") from None
        except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
            raise RefusedError(400, "the body is cut short or cannot be unpacked") from None
        finally:
            self._bytes_held -= size
        raise RefusedError(413, f"the body is over {most:,} bytes; see webhook_max_bytes")


def _outcome(batch: Batch[Any]) -> dict[str, object]:
    dropped = {reason: number for reason, number in batch.reasons.items() if reason in ROUTINE}
    refused = {reason: number for reason, number in batch.reasons.items() if reason not in ROUTINE}
    if refused and not (len(batch.rows) or dropped):
        raise RefusedError(400, "nothing in the body is usable", refused=refused)
    return {"accepted": len(batch.rows), "dropped": dropped, "refused": refused}


_BOUNDARY = re.compile(r'boundary\s*=\s*"?([^";]+)', re.IGNORECASE)
_END_OF_HEADERS = re.compile(rb"\r?\n\r?\n")
_DOCUMENT = re.compile(rb"(?:\xef\xbb\xbf)?\s*[\[{<]")
_MEDIA = re.compile(rb"content-type\s*:\s*(?:image|video)/", re.IGNORECASE)
_FIELD = re.compile(rb'(?!.*filename).*\bname\s*=\s*"?([^";\r\n]+)', re.IGNORECASE | re.DOTALL)


def records_in(body: bytes, content_type: str) -> list[bytes]:
    if boundary := _BOUNDARY.search(content_type):
        # Cameras write the headers of parts too loosely for a strict parser.
        pieces = body.split(b"--" + boundary[1].strip().encode(errors="replace"))[1:]
        split = (_END_OF_HEADERS.split(piece, maxsplit=1) for piece in pieces)
        if parts := [(own[0], own[1]) for own in split if len(own) == 2]:
            return _records_among([part for part in parts if not _MEDIA.search(part[0])])
    # curl calls any body a form, unless it is told otherwise.
    if (
        "urlencoded" in content_type.lower()
        and not _DOCUMENT.match(body)
        and b"\n" not in body.strip()
    ):
        fields = dict(parse_qsl(body.decode(errors="replace")))
        return [fields["json"].encode() if "json" in fields else orjson.dumps(fields)]
    return [body]


def _records_among(parts: list[tuple[bytes, bytes]]) -> list[bytes]:
    """Take each part's headers and content. Beside a record, any other file is its picture."""
    if documents := [content for _, content in parts if _DOCUMENT.match(content)]:
        return documents
    fields = {
        name[1].decode(errors="replace"): content.rstrip(b"\r\n").decode(errors="replace")
        for headers, content in parts
        if (name := _FIELD.match(headers[:_MOST_HEADER_BYTES]))
    }
    return [orjson.dumps(fields)] if fields else [content for _, content in parts]
