import asyncio
import base64
import csv
import io

import orjson
import pytest
from redis.exceptions import ConnectionError

from mfdstream.config.security import Tokens
from mfdstream.services.message_migration import current_message
from mfdstream.worker.health.retries import Retrier
from rig.served import served
from rig.traffic import busy, message, sample, watchful_model

TWO = {"regions": {"north": {}, "south": {}}, "window": [1, 2]}
READ_ONLY = ["/", "/assets/main.js", "/metrics", "/api/latest", "/api/status", "/api/history"]
READ_ONLY += ["/api/history.csv", "/api/positions", "/api/forecast-error"]


def whole(minute, saturation, **changes):
    return current_message(message(minute, saturation, **changes))


def step(minute):
    return [
        whole(minute, 0.5, region=region, window_minutes=minutes)
        for region in TWO["regions"]
        for minutes in TWO["window"]
    ]


async def next_events(response, count):
    events = []
    while len(events) < count:
        lines = (await response.content.readuntil(b"\n\n")).decode().strip().splitlines()
        if "data" in (fields := dict(line.split(": ", 1) for line in lines)):
            events.append(orjson.loads(fields["data"]))
            assert fields["id"] == events[-1]["window_end"]
    return events


async def test_the_newest_and_the_past_whatever_else_is_on_the_topic(redis_url):
    async with served(redis_url, **TWO) as site:
        assert await site.get("/api/latest") == (200, [])
        strangers = [message(9, 0.5, region="east"), step(9)[0] | {"window_minutes": 5}, [], 7]
        strangers += [step(9)[0] | {"window_end": "soon"}, step(9)[0] | {"saturation": "high"}]
        site.hear(*step(1), *step(3), *strangers, *step(2), step(3)[0] | {"volume": 0})
        site.recent.add([b"\xff", None])
        assert await site.get("/api/latest") == (200, step(3))
        assert await site.get("/api/history") == (200, [*step(1), *step(2), *step(3)])
        some = "region=south&window=2&from=2026-03-02T08:02:00+08:00&to=2026-03-02T00:02:00Z"
        assert await site.get(f"/api/history?{some}") == (200, step(2)[-1:])


async def test_the_history_is_24_hours_long(redis_url):
    async with served(redis_url) as site:
        site.hear(*(message(minute, 0.5) for minute in range(1500)))
        assert (await site.get("/api/history"))[1] == [whole(n, 0.5) for n in range(60, 1500)]
        for path in ("/api/history", "/api/history.csv"):
            status, body = await site.get(f"{path}?to=2026-03-02T00:59:59Z")
            assert (status, body["oldest_window_end"]) == (410, "2026-03-02T01:00:00Z")
            assert "older than the history" in body["error"]
            partly = {"from": "2026-02-01T00:00:00Z", "to": "2026-03-02T01:00:00Z"}
            async with site.session.get(site.url + path, params=partly) as response:
                assert response.headers["Oldest-Window-End"] == "2026-03-02T01:00:00Z"
                assert (await response.text()).count("2026-03-02T01:00:00Z") == 1
        assert await site.get("/api/history?from=2026-03-09T00:00:00Z") == (200, [])


@pytest.mark.parametrize(
    ("query", "status", "words"),
    [
        ("region=east", 404, "there is no region 'east'; there is 'north', 'south'"),
        ("window=ten", 404, "there is no window 'ten'; there is '1', '2'"),
        ("from=yesterday", 400, "from must be a time with a zone"),
        ("to=2026-03-02T08:00:00", 400, "to must be a time with a zone"),
    ],
)
async def test_a_bad_question_is_told_why(redis_url, query, status, words):
    async with served(redis_url, **TWO) as site:
        answer = await site.get(f"/api/history?{query}")
    assert (answer[0], words in answer[1]["error"]) == (status, True)


async def test_a_worker_that_has_not_read_the_topic_does_not_say_that_it_is_empty(redis_url):
    async with served(redis_url) as site:
        site.recent.loaded = site.recent.current = False
        statuses = [(await site.get(path))[0] for path in ("/api/latest", "/readyz", "/healthz")]
    assert statuses == [503, 503, 200]


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", '=HYPERLINK("x","y"),\n=2'])
async def test_names_stay_text_in_the_csv(redis_url, name):
    async with served(redis_url, regions={name: {}}) as site:
        site.hear(message(1, None, region=name, model_version=f"\t{name}", flags=["a", "b"]))
        _, text = await site.get("/api/history.csv")
    (row,) = csv.DictReader(io.StringIO(text))
    assert (row["region"], row["model_version"]) == (f"'{name}", f"'\t{name}")
    assert (row["saturation"], row["volume"], row["flags"]) == ("", "50", "a b")


async def test_excel_is_told_when_the_csv_is_not_ascii(redis_url):
    async with served(redis_url, regions={"锦江": {}}) as site:
        site.hear(message(1, 0.5, region="锦江"))
        assert (await site.get("/api/history.csv"))[1].startswith("\ufeffschema,region")


async def test_events_begin_with_the_newest_and_resume_with_no_gap(redis_url):
    async with served(redis_url, **TWO) as site:
        site.hear(*step(1), *step(2))
        async with site.session.get(f"{site.url}/api/events") as stream:
            assert stream.content_type == "text/event-stream"
            assert await next_events(stream, 4) == step(2)
            site.hear(*step(2), *step(3)[:1])
            (last,) = await next_events(stream, 1)
        site.hear(*step(3), *step(4))
        resume = {"Last-Event-ID": last["window_end"]}
        async with site.session.get(f"{site.url}/api/events", headers=resume) as stream:
            assert await next_events(stream, 8) == [*step(3), *step(4)]
            await site.stop()
            assert await stream.read() == b""


async def test_the_status_names_the_model_and_the_silent_cameras(redis_url):
    async with served(redis_url) as site:
        site.worker.put(watchful_model(["cam-0", "cam-1", "cam-2"]), topic="mfd-models")
        await site.play(busy(0, 120, each=3) + busy(120, 300, each=2), 300)
        (region,) = (await site.get("/api/status"))[1]["regions"]
    assert region["silent_cameras"] == [{"camera": "cam-2", "last_heard": "2026-03-02T00:02:00Z"}]
    assert (region["model"]["version"], region["model"]["windows"]["1"]["c"]) == ("v1", 200)


async def test_the_token_guards_all_but_the_probes_and_opens_no_webhook(redis_url):
    async with served(redis_url, Tokens(webhook=b"write", http=b"read")) as site:

        async def statuses(paths, **options):
            return {(await site.get(path, **options))[0] for path in paths}

        for wrong in ({}, {"token": "write"}, {"token": ""}):
            assert await statuses([*READ_ONLY, "/api/events", "/other"], params=wrong) == {401}
        assert await statuses(["/healthz", "/readyz"]) == {200}
        assert await statuses(READ_ONLY, params={"token": "read"}) == {200}
        for proof in ("Bearer read", f"Basic {base64.b64encode(b'anyone:read').decode()}"):
            assert await statuses(READ_ONLY, headers={"Authorization": proof}) == {200}
        async with site.session.post(f"{site.url}/webhooks/reads?token=read") as response:
            assert response.status == 401


async def probes(site):
    return [(await site.get(path))[0] for path in ("/healthz", "/readyz")]


async def test_one_stuck_task_fails_the_health_probe_though_others_go_on(redis_url):
    async with served(redis_url) as site:
        worker, entered, released = site.worker, asyncio.Event(), asyncio.Event()
        retrier = Retrier(worker.redis, worker.worker_status, lambda: worker.now_ms, waits=True)

        async def hang():
            entered.set()
            await released.wait()

        stuck = asyncio.create_task(retrier.until_done(hang))
        await entered.wait()
        for wait_ms, expected in ((119_000, [200, 200]), (1000, [503, 503])):
            worker.now_ms += wait_ms
            await retrier.until_done(worker.monitor.round)
            assert await probes(site) == expected
        released.set()
        await stuck
        assert await probes(site) == [200, 200]
        worker.now_ms += 120_000
        assert await probes(site) == [503, 503], "a loop that does nothing at all is stuck too"


async def test_a_long_outage_is_healthy_but_not_ready(redis_url):
    async with served(redis_url) as site:
        worker, seen = site.worker, []
        retrier = Retrier(worker.redis, worker.worker_status, lambda: worker.now_ms, waits=True)

        async def attempt():
            seen.append(await probes(site))
            worker.now_ms += 100_000
            if len(seen) < 3:
                raise ConnectionError

        await retrier.until_done(attempt)
        assert [*seen, await probes(site)] == [[200, 200], [200, 503], [200, 503], [200, 200]]


async def test_a_stream_that_is_opened_while_the_worker_loads_waits_for_it(redis_url):
    async with served(redis_url) as site:
        site.recent.loaded = False
        async with site.session.get(f"{site.url}/api/events") as response:
            assert await response.content.readuntil(b"\n\n") == b"retry: 2000\n\n"
            site.hear(message(1, 0.4), message(2, 0.5))
            site.recent.loaded = True
            assert b'"saturation":0.5' in await response.content.readuntil(b"\n\n")


async def test_the_roads_that_lose_most_come_first_and_grow_stale(redis_url):
    regions = {"north": {"segments": ["a", "b"]}, "south": {}}
    async with served(redis_url, regions=regions) as site:
        assert (await site.get("/api/roads"))[0] == 503
        indices = {"a": 1.5, "b": 3, "c": 5}
        site.worker.put(
            [sample(name, 0, i) for name, i in indices.items()], topic="road-congestion"
        )
        await site.play(busy(0, 60), 60)

        async def listed(query):
            found = (await site.get(f"/api/roads?{query}"))[1]
            return [([road["segment"] for road in r["segments"]], r["stale"]) for r in found]

        assert await listed("limit=all") == [(["b", "a"], False), (["c", "b", "a"], False)]
        site.worker.now_ms += 600_000
        assert await listed("region=south&limit=1") == [(["c"], True)]
        assert (await site.get("/api/roads?limit=-1"))[0] == 400


async def test_the_live_error_of_the_forecast_and_its_columns(redis_url):
    told = {"saturation": 0.6, "low": 0.5, "high": 0.7}
    forecast = {"forecast": dict.fromkeys(("15", "30", "60"), told)}
    async with served(redis_url) as site:
        site.hear(message(0, 0.4, **forecast), message(15, 0.65), message(30, None))
        site.hear(message(60, 0.9, model_version="v2"), message(61, 0.5, forecast={"15": "soon"}))
        at_15 = {"error": 0.05, "no_change_error": 0.25, "covered": 1, "forecasts": 1}
        assert (await site.get("/api/forecast-error"))[1] == [
            {"region": "city", "window_minutes": 1, "errors": {"15": at_15, "30": None, "60": None}}
        ]
        rows = list(csv.DictReader(io.StringIO((await site.get("/api/history.csv"))[1])))
        assert [row["forecast_30_high"] for row in rows] == ["0.7", "", "", ""]
        site.hear(message(62, 0.4, usual=0.3, minutes_to_critical=5, **forecast))
        scraped = (await site.get("/metrics"))[1].replace('region="city",window_minutes="1"', "")
        for sample_line in (
            'forecast_saturation{minutes_ahead="30",} 0.6',
            "usual{} 0.3",
            "time_to_critical_seconds{} 300",
        ):
            assert sample_line in scraped
