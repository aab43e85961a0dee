import asyncio
import gzip
import ssl
import subprocess
import sys
import uuid
from contextlib import asynccontextmanager
from email.utils import formatdate
from types import SimpleNamespace

import orjson
import pytest
import trustme
from aiohttp import web
from redis.asyncio import Redis

from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.polling import Poller, key_variable
from mfdstream.services.embedded import LOOPBACK, free_port
from rig import datex
from rig.congestion_services import KEY, congestion_services, documented_pollers
from rig.traffic import START, ms


@pytest.fixture
def polling(redis_url, monkeypatch):
    """Some workers' pollers of one documented service, on one injected clock."""

    @asynccontextmanager
    async def start(name="tomtom", workers=1, key=KEY, **changes):
        monkeypatch.setenv(key_variable(name), key)
        async with congestion_services() as mock, Redis.from_url(redis_url) as redis:
            own = documented_pollers(mock.url)[name] | changes
            settings = Settings(name=uuid.uuid4().hex, pollers={name: own})
            site = SimpleNamespace(mock=mock, items=[], asked=[], now_ms=ms(0))

            async def put(items):
                site.items += items

            async def run(seconds):
                for second in seconds:
                    site.now_ms = ms(second)
                    for poller in site.pollers:
                        for target in await poller.due():
                            site.asked.append((second, target))
                            await poller.ask(target)

            site.new = lambda: Poller(name, settings, redis, put, lambda: site.now_ms)
            site.pollers, site.run = [site.new() for _ in range(workers)], run
            yield site

    return start


def answering(status=200, **options):
    async def answer(request):
        return web.Response(status=status, **options)

    return answer


@pytest.mark.parametrize(
    ("name", "segments"),
    [
        ("tomtom", ["ring-north", "ring-south"]),
        ("here", ["Ring D 1 77 +", "Ring CCkBEAAl"]),
        ("amap", ["人民南路 41,42", "人民南路 -41,-42"]),
        ("datex", ["S1", "S2"]),
        ("google", ["to-airport"]),
    ],
)
async def test_each_documented_config_gives_samples(polling, caplog, name, segments):
    async with polling(name, every=600) as site:
        await site.run([0, 300])
    assert [item["segment"] for item in site.items[:2]] == segments
    assert all("time" in item for item in site.items)
    assert "warning" not in caplog.text.lower()


@pytest.mark.parametrize("name", ["tomtom", "here", "amap", "datex"])
async def test_a_wrong_key_is_named_and_never_shown(polling, caplog, name):
    async with polling(name, key="wrong-hunter2") as site:
        await site.run([0])
    assert (site.items, f"check {key_variable(name)}" in caplog.text) == ([], True)
    assert "hunter2" not in caplog.text


async def test_each_target_is_asked_once_an_interval_and_in_its_own_part_of_it(polling):
    async with polling(workers=3, every=60, targets=dict.fromkeys("abc", "1,2")) as site:
        await site.run(range(70))
        site.pollers = [site.new(), site.new()]
        await site.run(range(70, 180))
    assert site.asked == list(zip(range(0, 180, 20), "abc" * 3, strict=True))
    assert len(site.mock.requests) == 9


async def test_a_worker_that_was_held_up_does_not_ask_in_a_burst(polling):
    async with polling(every=60, targets=dict.fromkeys("abc", "1,2")) as site:
        await site.run([0, 625])
    assert site.asked == [(0, "a"), (625, "b")]


@pytest.mark.parametrize(
    ("status", "wait", "resumes"),
    [
        (429, "150", 150),
        (429, None, 60),
        (503, formatdate(START + 100, usegmt=True), 120),
        (500, None, 30),
    ],
)
async def test_all_workers_wait_as_long_as_the_service_asks(polling, status, wait, resumes):
    async with polling(workers=2, every=60) as site:
        site.mock.answer = answering(status, headers={"Retry-After": wait} if wait else {})
        await site.run([0])
        site.mock.answer, site.pollers = None, site.pollers[1:]
        await site.run(range(30, 200, 30))
    assert site.asked[1][0] == resumes


async def test_a_redirect_is_followed_only_on_the_same_host(polling, caplog):
    async with polling("datex") as site, congestion_services() as other:

        async def move(request):
            site.mock.answer = None
            return web.Response(status=302, headers={"Location": next(places)})

        places = iter(["/datex/moved", f"{other.url}/datex"])
        for second in (0, 300):
            site.mock.answer = move
            await site.run([second])
    assert (len(site.items), other.requests) == (3, [])
    assert "redirects to another host" in caplog.text


async def test_a_reply_is_bounded_in_size_and_time(polling, caplog, monkeypatch):
    monkeypatch.setattr("mfdstream.polling.MOST_REPLY_BYTES", 1 << 20)
    async with polling("datex") as site:
        site.mock.answer = answering(body=bytes(2 << 20))
        await site.run([0])
        monkeypatch.setattr("mfdstream.polling._MOST_SECONDS", 0.05)
        site.mock.answer = lambda request: released.wait()
        released = asyncio.Event()
        await site.run([300])
        released.set()
    assert "is over 1 MiB" in caplog.text
    assert "did not answer within" in caplog.text


async def test_a_body_makes_it_a_post_and_a_bare_reply_takes_its_target_s_name(polling):
    async def echo(request):
        assert (request.method, await request.json()) == ("POST", {"at": "52.5321,13.3846"})
        return web.json_response({"index": 2})

    async with polling(body='{"at": "{target}"}') as site:
        site.mock.answer = echo
        await site.run([0])
    assert site.items == [{"index": 2, "segment": "ring-north", "time": ms(0)}]


async def test_a_missing_key_is_refused_at_the_start(polling):
    with pytest.raises(InputError, match="needs its key in MFDSTREAM_POLLER_TOMTOM_KEY"):
        async with polling(key=""):
            pass


@pytest.mark.parametrize(
    ("reply", "words", "resumes"),
    [
        ({"status": "0", "infocode": "10003"}, "10003: its quota for the day is spent", 3600),
        ({"status": "0", "infocode": "10004"}, "10004: it is asked too often", 60),
        ({"status": "0", "infocode": "20000"}, "20000: it finds the request wrong", 30),
        ({"status": 302, "message": "x"}, "302: its quota for the day is spent", 3600),
    ],
)
async def test_an_error_with_the_status_200_is_told_by_its_code(
    polling, caplog, reply, words, resumes
):
    async with polling("amap", every=30) as site:
        site.mock.answer = answering(body=orjson.dumps(reply))
        await site.run([0])
        site.mock.answer = None
        await site.run([30, 60, 3570, 3600])
    assert (site.asked[1][0], words in caplog.text) == (resumes, True)


@pytest.mark.parametrize("headers", [{}, {"Content-Encoding": "gzip"}])
async def test_a_reply_may_be_packed(polling, headers):
    async with polling("datex") as site:
        site.mock.answer = answering(body=gzip.compress(datex.MEASURED.encode()), headers=headers)
        await site.run([0])
    assert [item["travel_time"] for item in site.items] == [300, 150, 0]


async def test_a_poller_presents_its_certificate(polling, tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(LOOPBACK).configure_cert(tls)
    authority.configure_trust(tls)
    tls.verify_mode = ssl.CERT_REQUIRED
    authority.cert_pem.write_to_path(ca := str(tmp_path / "ca.pem"))
    ours = authority.issue_cert("city.example").private_key_and_cert_chain_pem
    ours.write_to_path(own := str(tmp_path / "own.pem"))
    (app := web.Application()).add_routes([web.get("/", answering(body=datex.MEASURED))])
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, LOOPBACK, port := free_port(), ssl_context=tls).start()
    try:
        for given, samples in (({}, 0), ({"cert_file": own}, 3)):
            async with polling(
                "datex", url=f"https://{LOOPBACK}:{port}/", ca_file=ca, **given
            ) as site:
                await site.run([0])
            assert len(site.items) == samples
    finally:
        await runner.cleanup()


NATIONAL = """
import asyncio, re, sys
from mfdstream.config.settings import Settings
from mfdstream.polling import Service
settings = Settings(pollers={"own": {"url": sys.argv[1], "every": 60}})
outcome = asyncio.run(Service("own", settings, lambda: 1772409600000).ask(None))
print(len(outcome.items), re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
"""


@pytest.mark.slow
async def test_a_national_document_of_100_mb_takes_under_300(polling):
    value = '<basicData xsi:type="TravelTimeData"><travelTimeType>reconstituted</travelTimeType>'
    value += (
        f'<travelTime accuracy="100.0">{" " * 650}<duration>90</duration></travelTime></basicData>'
    )
    text = datex.of_sites({f"RWS01_MONIBAS_{n:08}": [value] for n in range(96_000)}).encode()
    assert len(text) > 100e6
    async with polling("datex") as site:
        site.mock.answer = answering(body=gzip.compress(text, 1))
        command = [sys.executable, "-c", NATIONAL, site.mock.url]
        samples, peak_kb = (await asyncio.to_thread(subprocess.check_output, command)).split()
    assert (int(samples), int(peak_kb) * 1024 < 300e6) == (96_000, True), peak_kb
