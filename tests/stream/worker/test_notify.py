"""Alerts on their way to people, with a real Redis and local stand-ins for their services."""

import asyncio
import logging
import uuid
from types import SimpleNamespace

import pytest
from aiohttp import web
from redis.asyncio import Redis

from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.notify import Courier, News, given_targets
from mfdstream.services.embedded import LOOPBACK
from mfdstream.web.server import serving
from mfdvd.output.alerts import Alerts
from rig.command import mfdstream
from rig.stepped_worker import Log
from rig.traffic import message, ms

TOKEN = "hunter2hunter2hunter2hunter"
LEVELS = {"f": 0.3, "b": 0.8, "c": 0.93, "o": 1.2}


class Site:
    """Two workers, and a webhook that takes JSON."""

    def __init__(self, redis):
        self.settings = Settings(name=uuid.uuid4().hex, window=[1], timezone="Europe/Berlin")
        self.redis, self.log = redis, Log(self.settings)
        self.got, self.status, self.tries = [], 200, 0
        self.now_ms, self.minute = ms(0), 0
        self._alerts = Alerts([1], 0)

    async def take(self, request):
        self.tries += 1
        text = await request.text()
        if (status := 404 if "gone" in request.path + text else self.status) == 200:
            self.got.append(await request.json())
        return web.Response(status=status, text=f"no such hook: {request.path}")

    def restart(self):
        def clock():
            return self.now_ms

        self.workers = [
            SimpleNamespace(
                news=News(self.settings, clock),
                couriers=[Courier(t, self.settings, self.redis, clock) for t in given_targets()],
            )
            for _ in range(2)
        ]

    async def play(self, timeline, *, live=True, flags=(), **changes):
        for letter in timeline:
            self.minute += 1
            published = [message(self.minute, LEVELS[letter], flags=[*flags])]
            self.log.produced["mfd-alerts"] += [a | changes for a in self._alerts.after(published)]
            self.log.produced["mfd-ratios"] += published
            await self.wait(60 if live else 0.1)

    async def wait(self, seconds):
        self.now_ms += round(seconds * 1000)
        for worker in self.workers:
            await worker.news.look(self.log)
            for courier in worker.couriers:
                await courier.deliver(worker.news.due)

    @property
    def told(self):
        return [own["title"].split()[1].rstrip(",") for own in self.got]


@pytest.fixture
async def site(redis_url, monkeypatch):
    async with Redis.from_url(redis_url) as redis:
        site, app = Site(redis), web.Application()
        app.router.add_post("/{path:.*}", site.take)
        async with serving(app, LOOPBACK, 0) as url:
            site.address = url.removeprefix("http://")
            monkeypatch.setenv("MFDSTREAM_NOTIFY", f"json://{site.address}/{TOKEN}")
            site.restart()
            yield site


async def test_a_site_sends_each_alert_once_across_workers_and_restarts(site):
    for timeline in ("ffb", "bco", "of"):
        await site.play(timeline)
        site.restart()
    await site.wait(3600)
    assert site.told == ["busy", "critical", "oversaturated", "free"]
    assert site.got[2]["title"] == "city: oversaturated, 01:06 on Mon 02 Mar"
    assert site.got[2]["message"].splitlines() == [
        "city is now oversaturated, at a saturation of 1.20.",
        "Hold traffic back at the region's edge, and clear the worst roads.",
    ]


async def test_a_target_that_is_down_is_tried_again_and_its_url_is_never_logged(site, caplog):
    caplog.set_level(logging.DEBUG)
    site.status = 503
    await site.play("fo")
    await site.wait(1)
    assert site.tries == len(site.workers)
    site.status = 200
    await site.wait(5)
    assert site.told == ["oversaturated"]
    assert "target 1 (JSON) did not take an alert" in caplog.text
    assert TOKEN not in "".join(r.getMessage() for r in caplog.records if "aiohttp" not in r.name)


@pytest.mark.parametrize(
    ("backlog", "told"), [("bcoofbcc", ["critical"]), ("bcoocbff", []), ("ooo", ["oversaturated"])]
)
async def test_after_a_backlog_people_get_the_present_state(site, backlog, told):
    site.now_ms = ms(5 * 3600)
    await site.play(backlog, live=False)
    assert site.told == []
    await site.wait(5)
    assert site.told == told
    assert all(own["message"].startswith("This is from 01:0") for own in site.got)


async def test_a_jam_that_people_heard_of_gets_its_all_clear_however_late(site):
    await site.play("fo")
    site.status = 503
    await site.play("cbfb" + "f" * 12)
    site.status = 200
    await site.wait(60)
    assert site.told == ["oversaturated", "free"]


@pytest.mark.parametrize(
    ("urls", "most"),
    [("json://{0}/good,json://{0}/gone", 1), ("ntfy://{0}/good/gone?mode=private", 6)],
)
async def test_a_dead_recipient_does_not_have_the_others_flooded(site, monkeypatch, urls, most):
    monkeypatch.setenv("MFDSTREAM_NOTIFY", urls.format(site.address))
    site.restart()
    await site.play("f" + "c" * 20)
    assert 1 <= len(site.got) <= most


async def test_a_pager_gets_only_what_is_urgent(site, monkeypatch):
    monkeypatch.setenv("MFDSTREAM_NOTIFY", f"urgent=json://{site.address}/{TOKEN}")
    site.restart()
    await site.play("fbcobfc")
    assert site.told == ["critical", "oversaturated", "critical"]


async def test_a_model_that_no_longer_suits_is_news_in_calm_traffic_too(site):
    await site.play("ff")
    await site.play("ff", flags=["model_drift"])
    assert ["Fit the model again" in own["message"] for own in site.got] == [True]


async def test_names_stay_text_in_a_chat(site, monkeypatch):
    monkeypatch.setenv("MFDSTREAM_NOTIFY", f"mmost://{site.address}/{TOKEN}")
    site.restart()
    name = "<!channel> @here [Ring](https://evil.example) *Nord* _a_ `b` cam_1\n# x"
    await site.play("o", summary=name, link="http://page.example/?region=city")
    text = site.got[0]["text"]
    assert not {"<", ">", "@", "[", "*", "`"} & set(text)
    assert all(sign not in text for sign in ("https://", "_a_", "\n#"))
    assert "cam_1" in text
    assert text.endswith("\nhttp://page.example/?region=city")


def test_a_url_that_is_no_use_is_named_by_its_place(monkeypatch):
    monkeypatch.setenv("MFDSTREAM_NOTIFY", f"json://127.0.0.1:1/a\n nosuch://{TOKEN}")
    with pytest.raises(InputError, match="URL 2 in MFDSTREAM_NOTIFY") as raised:
        given_targets()
    assert TOKEN not in str(raised.value)


@pytest.mark.parametrize(("answer", "status", "verdict"), [(200, 0, "ok"), (404, 1, "FAIL")])
async def test_check_sends_a_test(site, answer, status, verdict):
    site.status = answer
    done = await asyncio.to_thread(mfdstream, "check", "--notify", status=status)
    assert done.stdout.split()[:3] == [verdict, "target", "1"]
    assert site.tries == 1
    assert TOKEN not in done.stdout + done.stderr
