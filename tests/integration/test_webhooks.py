"""Webhooks on a real server, in front of a real broker."""

import asyncio
import gzip
import io
import re
import subprocess
from contextlib import ExitStack, asynccontextmanager
from urllib.parse import urlencode

import aiohttp
import orjson
import pytest
from aiohttp import web

from mfdstream.config.security import Tokens
from mfdstream.services import embedded
from mfdstream.web.recent import RecentMessages
from mfdstream.web.server import application, serving
from mfdstream.web.site_view import SiteView
from mfdstream.worker.health.status import WorkerStatus
from rig.deployment import deployment
from rig.oversized import OVERSIZED_RECORDS
from rig.traffic import START, ms, read
from rig.vendors import PICTURE, SAMPLES, SHANGHAI, anpr, hikvision_event

TOKEN = "a-token-for-these-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
READS = "/webhooks/reads"


@pytest.fixture
async def site(apache_broker, redis_url, tmp_path):
    more = f"timezone = '{SHANGHAI}'\nmin_confidence = 0.5\npartitions = 1\n"
    async with deployment(apache_broker, redis_url, tmp_path, more) as site:
        yield site


@asynccontextmanager
async def client(site, token=TOKEN, middlewares=(), **settings):
    """The session has the server's clock as `now_ms[0]`."""
    now_ms = [ms(30)]
    chosen, clock = site.settings.model_copy(update=settings), lambda: now_ms[0]
    view = SiteView(chosen, RecentMessages(chosen.layout), WorkerStatus(clock), clock)
    app = application(view, Tokens(webhook=token and token.encode()))
    async with (
        serving(app, "127.0.0.1", 0) as url,
        aiohttp.ClientSession(url, middlewares=middlewares) as session,
    ):

        async def post(path, **options):
            async with session.post(path, **{"headers": BEARER} | options) as response:
                return response.status, await response.json(content_type=None)

        post.now_ms = now_ms
        yield post


async def on_topic(site):
    """All that Kafka has at this moment."""
    await site.kafka.create_missing([site.topics.reads])
    return await site.kafka.latest(site.topics.reads, 1000)


async def test_every_vendor_s_posts_reach_a_worker_s_output(site, monkeypatch):
    monkeypatch.setenv("MFDSTREAM_WEBHOOK_TOKEN", TOKEN)
    site.start_worker("--window", 1, "--port", 0)
    await site.logged("webhooks are on")
    url = re.search(r"listening on (http://127.0.0.1:\d+)", site.log)[1]
    async with aiohttp.ClientSession(url, headers=BEARER) as session:
        for vendor, (kind, payloads, rows) in reversed(SAMPLES.items()):
            accepted = 0
            for payload in payloads:
                if kind == "congestion":  # Or they would be dated today.
                    payload = orjson.dumps({"time": START} | orjson.loads(payload))
                async with session.post(f"/webhooks/{kind}", data=payload) as response:
                    assert response.status == 200, vendor
                    accepted += (await response.json())["accepted"]
            assert accepted == len(rows), vendor
    await site.finish(9)
    (message,) = await site.take(1)
    plates = {row[0] for kind, _, rows in SAMPLES.values() if kind == "reads" for row in rows}
    assert (message["volume"], message["segments"]) == (len(plates), 10)
    assert message["delay"] == pytest.approx(
        (3 + 5 + 1.5 + 2.5 + 3 + 1.5 + 1.25 + 5 + 3 + 1.5) / 10
    )
    assert not re.search(
        b"|".join([PICTURE[:20].encode(), b"OWNER"]), b"".join(await on_topic(site))
    )
    assert not re.search(f"(?i)secret|{TOKEN}", site.log)


async def test_they_are_off_until_a_token_is_set(site):
    async with client(site, token=None) as post:
        for path in (f"{READS}?token=", "/VIID/MotorVehicles"):
            status, answer = await post(path, json=read("A", 0), headers={})
            assert (status, "MFDSTREAM_WEBHOOK_TOKEN" in answer["error"]) == (404, True)
    assert await on_topic(site) == []


@pytest.mark.parametrize(("token", "status", "records"), [(TOKEN, 200, 5), ("wröng", 401, 0)])
async def test_the_token_can_come_in_five_ways(site, token, status, records):
    basic = aiohttp.encode_basic_auth("camera", token)
    ways = [(READS, {"Authorization": v}) for v in (f"Bearer {token}", f"Token {token}", basic)]
    async with client(site) as post:
        for path, headers in (*ways, (f"{READS}?token={token}", {})):
            assert (await post(path, json=read("A", 0), headers=headers))[0] == status
        for broken in ("", "Basic %", "Digest", "Digest nonce=", "Digest nonce=x, uri=/"):
            assert (await post(READS, json=read("A", 0), headers={"Authorization": broken}))[
                0
            ] == 401
    async with client(site, middlewares=[aiohttp.DigestAuthMiddleware("camera", token)]) as post:
        assert (await post(READS, json=read("A", 0), headers={}))[0] == status
    assert len(await on_topic(site)) == records


async def test_pictures_in_a_post_are_discarded(site):
    event = hikvision_event(anpr("A1")).encode()
    loose = b'--b\r\nContent-Disposition:form-data;name="anpr.xml";\r\n\r\n%s\r\n' % event
    loose += b"--b\r\nContent-Type: image/jpeg\r\n\r\n{\xff\xd8%s\r\n--b--\r\n" % PICTURE.encode()
    form = aiohttp.FormData({"json": SAMPLES["plate_recognizer"].payloads[2].decode()})
    form.add_field("upload", b"\xff\xd8" + PICTURE.encode(), filename="a.jpg")
    async with client(site) as post:
        for body, kind in (
            (loose, {"Content-Type": "multipart/form-data; boundary=b"}),
            (form, {}),
            (
                urlencode({"json": orjson.dumps(read("B2", 0) | {"image": PICTURE})}),
                {"Content-Type": "application/x-www-form-urlencoded"},
            ),
        ):
            answer = await post(f"{READS}?camera=north", data=body, headers=BEARER | kind)
            assert answer == (200, {"accepted": 1, "dropped": {}, "refused": {}})
    stored = await on_topic(site)
    assert [(r["plate"], r["camera"]) for (r,) in map(orjson.loads, stored)] == [
        ("A1", "north"),
        ("secret3", "north"),
        ("B2", "north"),
    ]
    assert max(map(len, stored)) < 150


async def test_no_part_of_a_form_is_lost_without_a_word(site):
    def form(fields, **files):
        data = aiohttp.FormData(fields, default_to_multipart=True)
        for name, content in files.items():
            data.add_field(name, content, filename=name)
        return data

    fields = {name: str(value) for name, value in read("京A1", 0).items()}
    async with client(site) as post:
        for usable in (form(fields), form(fields, picture=b"\xff\xd8")):
            assert (await post(READS, data=usable))[1]["accepted"] == 1
        for useless in (form({"junk": "hello"}), form({}, table=b"plate,camera\nA1,north\n")):
            assert (await post(READS, data=useless))[0] == 400
        no_parts = BEARER | {"Content-Type": "multipart/form-data; boundary=b"}
        assert (await post(READS, data=b"--other\r\n\r\nA1", headers=no_parts))[0] == 400
    assert [r["plate"] for (r,) in map(orjson.loads, await on_topic(site))] == ["京A1"] * 2


async def test_a_bad_body_is_refused_by_reason_and_not_quoted(site, caplog):
    entity = (
        "<!DOCTYPE a [<!ENTITY x 'SECRET1'>]>" + hikvision_event(anpr("&x;")).partition("?>")[2]
    )
    bodies = {"SECRET1": "not_json", entity: "bad_xml", '{"plate": "SECRET1"}': "missing_camera"}
    bodies['{"final": true, "time": 1772409600}'] = "missing_plate"
    async with client(site) as post:
        for body, reason in bodies.items():
            status, answer = await post(READS, data=body)
            assert (status, answer["refused"]) == (400, {reason: 1})
        assert await on_topic(site) == []
        answer = await post(READS, json=[read("A", 0), read("wp", 0), read("B", 0, camera=[1])])
    assert answer == (
        200,
        {"accepted": 1, "dropped": {"unread_plate": 1}, "refused": {"bad_camera": 1}},
    )
    assert "refused a webhook from 127.0.0.1" in caplog.text
    assert "SECRET" not in caplog.text


async def test_the_limits_on_size_and_rate(site):
    large = orjson.dumps(read("A", 0)) + b" " * 5000
    async with client(site, webhook_max_bytes=4096, webhook_rate=4) as post:
        assert (await post(READS, data=large))[0] == 413
        assert (await post(READS, data=large, chunked=True))[0] == 413
        zipped = BEARER | {"Content-Encoding": "gzip"}
        assert (await post(READS, data=gzip.compress(large), headers=zipped))[0] == 413
        assert (await post(READS, data=large, headers={}))[0] == 401
        assert [(await post(READS, json=read("A", 0)))[0] for _ in range(2)] == [200, 429]
        post.now_ms[0] += 1000
        assert (await post(READS, json=read("A", 0)))[0] == 200
    assert len(await on_topic(site)) == 2


async def test_there_is_no_success_without_kafka(redis_url, tmp_path, monkeypatch):
    monkeypatch.setattr("mfdstream.worker.intake.input_writer._KAFKA_SECONDS", 2)
    with (broker := ExitStack()):
        address = broker.enter_context(embedded.broker())
        async with deployment(address, redis_url, tmp_path) as site, client(site) as post:
            assert (await post(READS, json=read("A", 0)))[0] == 200
            broker.close()
            assert (await post(READS, json=read("A", 0)))[0] == 503


async def test_a_gat1400_device_registers_and_then_needs_no_password(site):
    device, vehicles = {"User-Identify": "5101"}, SAMPLES["gat1400"].payloads[0]
    async with client(site) as post:

        async def status(path, headers=device):
            return (await post(f"/VIID/{path}", data=vehicles, headers=headers))[0]

        assert await status("MotorVehicles") == 401
        assert await status("System/Register", device | BEARER) == 200
        assert await status("MotorVehicles", {"User-Identify": "5102"}) == 401
        assert await status("MotorVehicles", device | {"X-Forwarded-For": "192.0.2.9"}) == 401
        assert (await post(READS, data=vehicles, headers=device))[0] == 401
        _, answer = await post("/VIID/MotorVehicles", data=vehicles, headers=device)
        statuses = answer["ResponseStatusListObject"]["ResponseStatusObject"]
        assert [(s["Id"], s["StatusCode"]) for s in statuses[:2]] == [("id-9", 0), ("id-3", 0)]
        assert statuses[0]["LocalTime"] == "20260302080030"
        for minutes, expected in ((9, 200), (9, 200), (10, 401)):
            post.now_ms[0] += minutes * 60_000
            assert await status("System/Keepalive") == expected
    assert len(await on_topic(site)) == 1


async def test_a_port_in_use_is_named(site):
    async with serving(web.Application(), "127.0.0.1", 0) as url:
        done = site.command("run", "--port", url.rpartition(":")[2], status=1)
    assert f"cannot listen on {url.removeprefix('http://')}: Address already in use" in done.stderr


async def test_a_dahua_camera_pushes_to_its_own_path(site):
    digest = aiohttp.DigestAuthMiddleware("camera", TOKEN)
    async with client(site, middlewares=[digest]) as post:
        for call in ("DeviceInfo", "KeepAlive", "TollgateInfo"):
            answer = await post(
                f"/NotificationInfo/{call}", data=SAMPLES["dahua"].payloads[0], headers={}
            )
            assert answer == (200, {"Result": True})
    async with client(site) as post:
        assert (await post("/NotificationInfo/TollgateInfo", json=read("A", 0), headers={}))[
            0
        ] == 401
    ((item,),) = map(orjson.loads, await on_topic(site))
    assert (item["plate"], item["camera"]) == ("SECRET71", "gate-7")


async def test_a_sender_of_nothing_but_other_events_is_reported(site, caplog):
    async with client(site) as post:
        for _ in range(10):
            assert "other kinds" not in caplog.text
            await post(READS, json={"type": "update", "before": {}, "after": {}})
    assert "all 10 records from the webhook of 127.0.0.1 were dropped" in caplog.text


@pytest.mark.parametrize("name", OVERSIZED_RECORDS)
async def test_a_body_past_a_limit_is_refused_and_nothing_is_kept(site, name):
    build, reason = OVERSIZED_RECORDS[name]
    async with client(site) as post:
        status, answer = await post(READS, data=io.BytesIO(build()))
    assert status == 413 or (status, list(answer["refused"])) == (400, [reason])
    assert await on_topic(site) == []


async def test_libcurl_loses_no_post_when_its_nonce_runs_out(site):
    """The clock moves on by ten minutes with each post that is taken, and curl keeps its nonce."""
    now_ms = [ms(30)]
    clock = lambda: now_ms[0]  # noqa: E731
    view = SiteView(site.settings, RecentMessages(site.settings.layout), WorkerStatus(clock), clock)
    app = application(view, Tokens(webhook=TOKEN.encode()))

    async def move_on(request, response):
        now_ms[0] += 600_000 * (response.status == 200)

    app.on_response_prepare.append(move_on)
    async with serving(app, "127.0.0.1", 0) as url:
        command = ["curl", "-s", "--noproxy", "*", "--digest", "-u", f"camera:{TOKEN}"]
        command += ["-d", orjson.dumps(read("A", 0)), *[url + READS] * 3]
        await (await asyncio.create_subprocess_exec(*command, stdout=subprocess.DEVNULL)).wait()
    assert len(await on_topic(site)) == 3


async def test_a_device_that_registered_with_one_worker_is_known_to_another(site):
    device, body = {"User-Identify": "51010000001190000001"}, SAMPLES["gat1400"].payloads[0]
    async with client(site) as first, client(site) as second:

        async def is_admitted():
            return (await second("/VIID/MotorVehicles", data=body, headers=device))[0] == 200

        assert not await is_admitted()
        await first("/VIID/System/Register", headers=device | BEARER)
        assert await is_admitted()
        await first("/VIID/System/UnRegister", headers=device)
        assert not await is_admitted()
