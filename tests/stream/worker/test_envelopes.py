"""Debezium's change events, and Schema Registry's framing."""

import io
import ssl
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

import aiohttp
import fastavro
import orjson
import pytest
import trustme
from aiohttp import web

from mfdstream.errors import OutageError
from mfdstream.services.embedded import LOOPBACK, free_port
from rig.stepped_worker import stepped_worker
from rig.traffic import START, read


def record(name, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": n, "type": t} for n, t in fields.items()],
    }


def change(op, before=None, after=None):
    return {"before": before, "after": after, "source": {"name": "db"}, "op": op, "ts_ms": 1}


LOCAL = {"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"}
READ = record(
    "Read", plate="string", camera="int", time={"type": "long", "logicalType": "timestamp-millis"}
)
ROW = record("Row", plate="string", camera="string", time=["null", LOCAL])
SCHEMAS = {
    "schemas/ids/1": {"schema": READ},
    "schemas/ids/2": {"schema": record("Change", after=["null", ROW], op="string")},
    "schemas/ids/3": {"schema": "message Read {}", "schemaType": "PROTOBUF"},
    "schemas/ids/4": {
        "schema": {"type": "array", "items": "Read"},
        "references": [{"name": "Read", "subject": "a/b", "version": 1}],
    },
    "subjects/a/b/versions/1": {"schema": READ},
}
# A database in Shanghai holds 08:00:05, which Debezium takes for UTC.
LOCAL_MICROSECONDS = (START + 8 * 3600 + 5) * 10**6


def framed(number, content, schema=None):
    if schema:
        fastavro.schemaless_writer(written := io.BytesIO(), schema, content)
        content = written.getvalue()
    return b"\0" + number.to_bytes(4) + content


def avro_read(plate):
    return {"plate": plate, "camera": 7, "time": datetime.fromtimestamp(START + 5, UTC)}


async def outcome(worker, *values):
    worker.put(*values)
    worker.finish(5)
    await worker.settle()
    return worker.column("reads"), [note["reason"] for note in worker.rejects]


@asynccontextmanager
async def registry(folder, monkeypatch):
    """Yield the `settings` that reach it, over TLS and with a password."""
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(LOOPBACK).configure_cert(tls)
    authority.cert_pem.write_to_path(folder / "ca.pem")
    monkeypatch.setenv("MFDSTREAM_REGISTRY_PASSWORD", "hunter2")
    port, state = free_port(), SimpleNamespace(status=None, asked=0)

    async def answer(request):
        state.asked += 1
        if state.status or request.headers["Authorization"] != aiohttp.encode_basic_auth(
            "key", "hunter2"
        ):
            return web.Response(status=state.status or 401)
        if not (entry := SCHEMAS.get(request.match_info["path"])):
            return web.json_response(
                {"error_code": 40403, "message": "Schema not found"}, status=404
            )
        return web.json_response(entry | {"schema": orjson.dumps(entry["schema"]).decode()})

    app = web.Application()
    app.add_routes([web.get("/{path:.*}", answer)])
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, LOOPBACK, port, ssl_context=tls).start()
    state.settings = {"registry": f"https://{LOOPBACK}:{port}", "registry_username": "key"}
    state.settings["registry_ca_file"] = str(folder / "ca.pem")
    try:
        yield state
    finally:
        await runner.cleanup()


@pytest.mark.parametrize(
    "wrap",
    [lambda e: e, lambda e: {"schema": {"type": "struct"}, "payload": e}],
    ids=["bare", "with schema"],
)
async def test_a_change_event_gives_the_row_after_it(redis_url, wrap):
    old, new = read("OLD", -3600), read("NEW", 5)
    events = [
        change("c", None, new),
        change("r", None, new),
        change("u", old, new),
        change("d", old),
    ]
    events += [change("u", None, orjson.dumps(new).decode()), old | {"__deleted": "true"}]
    async with stepped_worker(redis_url) as worker:
        assert await outcome(worker, *map(wrap, events), wrap(None), None) == ([4], [])


async def test_a_database_s_time_with_no_zone_is_local(redis_url):
    column = {"type": "int64", "name": "io.debezium.time.MicroTimestamp", "field": "time"}
    schema = {
        "type": "struct",
        "fields": [{"type": "struct", "fields": [column], "field": "after"}],
    }
    event = change("c", None, read("A", 0) | {"time": LOCAL_MICROSECONDS})
    async with stepped_worker(redis_url, timezone="Asia/Shanghai") as worker:
        assert await outcome(worker, {"schema": schema, "payload": event}) == ([1], [])


async def test_framed_json_needs_no_setting_and_the_rest_is_refused_by_name(redis_url):
    text = orjson.dumps(read("A", 5))
    values = framed(9, text), text.decode().encode("utf-16-be"), framed(1, avro_read("B"), READ)
    async with stepped_worker(redis_url) as worker:
        assert await outcome(worker, *values) == ([2], ["avro_or_protobuf_needs_registry"])


async def test_avro_is_read_by_the_registry_s_schemas(redis_url, tmp_path, monkeypatch):
    row = {"plate": "C", "camera": "c", "time": LOCAL_MICROSECONDS}
    values = [
        *(framed(1, avro_read(plate), READ) for plate in "AB"),
        framed(2, {"after": row, "op": "c"}, SCHEMAS["schemas/ids/2"]["schema"]),
        framed(4, [avro_read("D")] * 2, {"type": "array", "items": READ}),
        *(framed(number, b"\x7f") for number in (1, 3, 5)),
    ]
    async with (
        registry(tmp_path, monkeypatch) as served,
        stepped_worker(redis_url, timezone="Asia/Shanghai", **served.settings) as worker,
    ):
        assert await outcome(worker, *values) == (
            [5],
            ["bad_avro", "protobuf_not_supported", "unknown_schema"],
        )
    assert served.asked == 6


@pytest.mark.parametrize(
    ("status", "words"),
    [(503, "status 503"), (404, "check its URL"), (401, "refused registry_username")],
)
async def test_while_the_registry_fails_nothing_is_lost(
    redis_url, tmp_path, monkeypatch, status, words
):
    async with (
        registry(tmp_path, monkeypatch) as served,
        stepped_worker(redis_url, **served.settings) as worker,
    ):
        served.status = status
        with pytest.raises(OutageError, match=words):
            await outcome(worker, read("A", 5), framed(1, avro_read("B"), READ))
        served.status = None
        worker.log.fetch_from.clear()  # A worker tries the same batch again.
        assert await outcome(worker) == ([2], [])


async def test_a_registry_whose_certificate_is_not_trusted_gets_no_password(
    redis_url, tmp_path, monkeypatch
):
    async with (
        registry(tmp_path, monkeypatch) as served,
        stepped_worker(redis_url, **served.settings | {"registry_ca_file": None}) as worker,
    ):
        with pytest.raises(OutageError, match="certificate of the schema registry"):
            await outcome(worker, framed(1, avro_read("B"), READ))
    assert served.asked == 0
