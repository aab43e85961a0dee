"""Debezium's change events, and the framings of schema registries."""

import io
import ssl
import zlib
from base64 import b64encode
from contextlib import aclosing, asynccontextmanager
from datetime import UTC, datetime
from decimal import Decimal
from types import SimpleNamespace
from unittest.mock import AsyncMock
from uuid import UUID

import aiohttp
import fastavro
import orjson
import pytest
import trustme
from aiohttp import web

from mfdstream.cli.check import check_input
from mfdstream.config.kinds import READS
from mfdstream.config.settings import Settings
from mfdstream.errors import OutageError
from mfdstream.inputs.reader import Reader
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.embedded import LOOPBACK, free_port
from mfdstream.worker.intake.framing import Framing
from rig.stepped_worker import stepped_worker
from rig.traffic import START, ms, read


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
    "subjects/plate-reads-value/versions/latest": {"schema": READ},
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
    port, state = free_port(), SimpleNamespace(status=None, asked=0, schemas=dict(SCHEMAS))

    async def answer(request):
        state.asked += 1
        if state.status or request.headers["Authorization"] != aiohttp.encode_basic_auth(
            "key", "hunter2"
        ):
            return web.Response(status=state.status or 401)
        if not (entry := state.schemas.get(path := request.match_info["path"])):
            if "guids" in path:
                return web.Response(status=404)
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
    assert served.asked == 7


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


async def taken(*values, headers=(), **given):
    """Return each read's camera and time, and the reasons against the others."""
    settings, now_ms = Settings(timezone="Asia/Shanghai", **given), ms(60)
    texts = [value if type(value) is bytes else orjson.dumps(value) for value in values]
    rows = [
        SimpleNamespace(offset=n, key=None, value=text, timestamp=0, headers=headers)
        for n, text in enumerate(texts)
    ]
    records = await Framing(settings, lambda: now_ms).unframed(Records.of(rows), "plate-reads")
    batch = Reader(READS, settings).topic(records.values, records.timestamps_ms, now_ms)
    found = list(zip(batch.rows.cameras.tolist(), batch.rows.times_ms.tolist(), strict=True))
    return found, dict(batch.reasons)


CONNECT, TIME = "org.apache.kafka.connect.data.", "io.debezium.time."
VARIABLE = "io.debezium.data.VariableScaleDecimal"
# As Confluent's converter marks Connect's own types.
LOGICAL = {
    f"{CONNECT}Timestamp": {"logicalType": "timestamp-millis"},
    f"{CONNECT}Date": {"type": "int", "logicalType": "date"},
    f"{CONNECT}Time": {"type": "int", "logicalType": "time-millis"},
    f"{CONNECT}Decimal": {"logicalType": "decimal", "precision": 64},
}


def as_json(document):
    return orjson.dumps(document, default=lambda digits: b64encode(digits).decode())


def in_every_form(served, columns, table="db.reads.Value"):
    """Return one row in six records. A column is its type's name, its value, and any scale."""
    row = read("A", 5) | {field: own[1] for field, own in columns.items()}
    connect, properties, avro = [], {}, {"plate": "string", "camera": "string", "time": "long"}
    for field, (name, value, *scale) in columns.items():
        given = {"scale": str(*scale)} if scale else {}
        connect.append({"field": field, "name": name, "parameters": given})
        properties[field] = {
            "oneOf": [{"type": "null"}, {"title": name, "connect.parameters": given}]
        }
        own = {"type": {int: "long", str: "string", bytes: "bytes"}.get(type(value))}
        own |= LOGICAL.get(name, {}) | ({"scale": scale[0]} if scale else {})
        own = record(field, scale="int", value="bytes") if name == VARIABLE else own
        avro[field] = ["null", own | {"connect.name": name}]
    flat = (
        {"type": "struct", "name": table, "fields": connect},
        {"type": "object", "title": table, "properties": properties},
        record("Value", **avro) | {"connect.name": table},
    )
    whole = (
        {"type": "struct", "fields": [flat[0] | {"field": "after"}]},
        {"type": "object", "properties": {"after": {"oneOf": [{"type": "null"}, flat[1]]}}},
        record("Envelope", before=["null", flat[2]], after=["null", "Value"], op="string"),
    )
    values = []
    for n, document, schemas in ((10, row, flat), (20, change("c", None, row), whole)):
        served.schemas[f"schemas/ids/{n}"] = {"schema": schemas[1], "schemaType": "JSON"}
        served.schemas[f"schemas/ids/{n + 1}"] = {"schema": schemas[2]}
        values += [as_json({"schema": schemas[0], "payload": document})]
        values += [framed(n, as_json(document)), framed(n + 1, document, schemas[2])]
    return values


@pytest.fixture
async def served(tmp_path, monkeypatch):
    async with registry(tmp_path, monkeypatch) as state:
        yield state


def decimal(text, variable=False):
    scale = -Decimal(text).as_tuple().exponent
    digits = (whole := int(text.replace(".", ""))).to_bytes(
        whole.bit_length() // 8 + 1, signed=True
    )
    if variable:
        return VARIABLE, {"scale": scale, "value": digits}
    return f"{CONNECT}Decimal", digits, scale


@pytest.mark.parametrize("variable", [False, True])
async def test_decimals_are_read_to_the_last_digit(served, variable):
    for camera, confidence, expected in (
        ("510100000011900001", "0.80", ([("510100000011900001", ms(5))] * 6, {})),
        ("51010000001190000001", "95", ([("51010000001190000001", ms(5))] * 6, {})),
        ("-200.0", "0.9", ([("-200", ms(5))] * 6, {})),
        ("7", "0.30", ([], {"low_confidence": 6})),
    ):
        columns = {"camera": decimal(camera, variable), "confidence": decimal(confidence, variable)}
        values = in_every_form(served, columns)
        assert await taken(*values, min_confidence=0.8, **served.settings) == expected


async def test_a_decimal_that_carries_its_scale_needs_no_schema():
    row = read("A", 5, decimal("12345", variable=True)[1])
    assert await taken(as_json(change("c", None, row))) == ([("12345", ms(5))], {})


async def test_a_damaged_decimal_costs_no_other_row():
    scales = [10**15, -(10**15), "x", None]
    rows = [read("A", 5) | {"speed": {"scale": n, "value": "AQ=="}} for n in scales]
    found, _ = await taken(*(change("c", None, row) for row in [*rows, rows[0]["speed"]]))
    assert found == [("cam-1", ms(5))] * 4


async def test_times_with_no_zone_are_local_in_every_mode(served):
    local_ms = LOCAL_MICROSECONDS // 1000 + 250
    day, clock_ms = divmod(local_ms, 86_400_000)
    for time, date in (
        ((f"{TIME}Timestamp", local_ms), None),
        ((f"{TIME}MicroTimestamp", local_ms * 10**3), None),
        ((f"{TIME}NanoTimestamp", local_ms * 10**6), None),
        ((f"{TIME}IsoTimestamp", "2026-03-02T08:00:05.25Z"), None),
        ((f"{TIME}ZonedTimestamp", "2026-03-02T00:00:05.25Z"), None),
        ((f"{CONNECT}Timestamp", local_ms), None),
        ((f"{TIME}Time", clock_ms), (f"{TIME}Date", day)),
        ((f"{TIME}MicroTime", clock_ms * 10**3), (f"{TIME}Date", day)),
        ((f"{TIME}NanoTime", clock_ms * 10**6), (f"{TIME}Date", day)),
        ((f"{TIME}IsoTime", "08:00:05.25Z"), (f"{TIME}IsoDate", "2026-03-02Z")),
        ((f"{CONNECT}Time", clock_ms), (f"{CONNECT}Date", day)),
    ):
        values = in_every_form(served, {"time": time} | ({"date": date} if date else {}))
        assert await taken(*values, **served.settings) == ([("cam-1", ms(5.25))] * 6, {}), time


async def test_another_connector_s_timestamp_is_an_instant(served):
    values = in_every_form(served, {"time": (f"{CONNECT}Timestamp", ms(5))}, table="reads")
    assert await taken(*values, **served.settings) == ([("cam-1", ms(5))] * 6, {})


@pytest.mark.parametrize(("unit", "per_ms"), [("millis", 1), ("micros", 10**3), ("nanos", 10**6)])
async def test_avro_s_own_timestamps(served, unit, per_ms):
    values = []
    for n, kind, time_ms in ((10, "local-timestamp", ms(8 * 3600 + 5)), (11, "timestamp", ms(5))):
        time = {"type": "long", "logicalType": f"{kind}-{unit}"}
        rows = {"type": "array", "items": record("R", plate="string", camera="string", time=time)}
        served.schemas[f"schemas/ids/{n}"] = {"schema": rows}
        values.append(framed(n, [read("A", 0) | {"time": time_ms * per_ms}], rows))
    assert await taken(*values, **served.settings) == ([("cam-1", ms(5))] * 2, {})


@pytest.mark.parametrize(
    ("hidden", "subject"),
    [(["schemas/ids/4", "subjects/plate-reads-value/versions/latest"], "plate-reads-value"),
     (["subjects/a/b/versions/1"], "a/b")],
)  # fmt: skip
async def test_a_schema_that_karapace_hides_is_waited_for(redis_url, served, hidden, subject):
    served.schemas = {path: entry for path, entry in SCHEMAS.items() if path not in hidden}
    async with stepped_worker(redis_url, **served.settings) as worker:
        with pytest.raises(OutageError, match=f"'{subject}'; grant registry_username Read"):
            await outcome(worker, framed(4, [avro_read("A")], {"type": "array", "items": READ}))
        served.schemas = SCHEMAS
        worker.log.fetch_from.clear()
        assert await outcome(worker) == ([1], [])


async def test_check_fails_on_a_schema_that_is_hidden(served):
    served.schemas.clear()
    rows = [SimpleNamespace(offset=0, key=None, value=framed(1, b"\0"), timestamp=0)]
    kafka = SimpleNamespace(
        describe=AsyncMock(return_value=[SimpleNamespace(error_code=0)]),
        slices=AsyncMock(return_value=rows),
    )
    async with aclosing(check_input(Settings(**served.settings), kafka, {})) as findings:
        assert str(await anext(findings)).startswith("FAIL  reads: no sample could be taken")


async def test_an_id_may_be_a_guid_and_in_a_header(served):
    guid, avro = UUID(int=2**127 + 1), framed(1, avro_read("A"), READ)
    served.schemas[f"schemas/guids/{guid}"] = {"schema": READ}
    for frame, expected in (
        (avro[:5], ([("7", ms(5))], {})),
        (b"\1" + guid.bytes, ([("7", ms(5))], {})),
        (b"\1" + bytes(16), ([], {"unknown_schema": 1})),
    ):
        headers = [("trace", None), ("__value_schema_id", frame)]
        assert await taken(avro[5:], headers=headers, **served.settings) == expected
        assert await taken(frame + avro[5:], **served.settings) == expected


async def test_behind_apicurio_s_long_ids_and_glue_s_only_json_is_read(served):
    contents = orjson.dumps(read("A", 5)), framed(1, avro_read("A"), READ)[5:]
    apicurio, glue = "apicurio_needs_4_byte_ids", "glue_needs_json"
    for wrap, headers, reason in (
        (lambda own: b"\0" + (1).to_bytes(8) + own, [], apicurio),
        (lambda own: own, [("apicurio.value.globalId", (1).to_bytes(8))], apicurio),
        (lambda own: b"\3\0" + b"u" * 16 + own, [], glue),
        (lambda own: b"\3\5" + b"u" * 16 + zlib.compress(own), [], glue),
    ):
        found = await taken(*map(wrap, contents), headers=headers, **served.settings)
        assert found == ([("cam-1", ms(5))], {reason: 1})
    assert await taken(wrap(b" " * (5 << 20))) == ([], {"too_large": 1})
    assert served.asked == 0


@pytest.mark.parametrize(
    "row", [{"confidence": "Hg=="}, {"camera": "MDk="}, {"date": 20514, "time": 1_200_000_000}]
)
async def test_a_column_that_only_its_schema_explains_is_refused_without_it(row):
    event = change("c", None, read("A", 5) | row)
    assert await taken(event, min_confidence=0.8) == ([], {"debezium_needs_schema": 1})


async def test_a_user_s_own_paths_lead_to_decoded_columns():
    column = {"type": "int64", "name": "io.debezium.time.MicroTimestamp", "field": "at"}
    event = change("c", None, {"tag": "A", "pole": "c", "at": LOCAL_MICROSECONDS})
    paths = {"plate": "tag", "camera": "pole", "time": "at"}
    columns = {field: f"payload.after.{key}" for field, key in paths.items()}
    found = await taken({"schema": {"fields": [column]}, "payload": event}, columns=columns)
    assert found == ([("c", ms(5))], {})
