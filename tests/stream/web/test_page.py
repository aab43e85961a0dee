"""The page in headless Chromium."""

from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright, expect

from mfdstream.config.security import Tokens
from mfdvd.output.flags import FLAG_WORDS
from rig.served import play_a_babbling_camera, served
from rig.traffic import busy, forecasting, message, ms, read, sample, watchful_model

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
MARKUP = "<img src=x onerror='document.title=1'></script><b>&amp;"

expect.set_options(timeout=60_000)


@pytest.fixture
def visit(tool):
    chromium = tool("chromium", "chromium-browser", "google-chrome")

    @asynccontextmanager
    async def visit(site, query="", width=1600, **options):
        async with async_playwright() as playwright:
            browser = await playwright.chromium.launch(executable_path=chromium, args=QUIET)
            context = await browser.new_context(viewport={"width": width, "height": 800}, **options)
            page = await context.new_page()
            errors, requested = [], []
            page.on("pageerror", lambda error: errors.append(error))
            page.on("console", lambda note: "Policy" in note.text and errors.append(note.text))
            page.on("request", lambda request: requested.append(request.url))
            await page.goto(f"{site.url}/{query}")
            yield page
            await browser.close()
        assert errors == []
        assert all(url.startswith(site.url) for url in requested)

    return visit


async def shows(page, **texts):
    for name, text in texts.items():
        await expect(page.locator(f".{name}")).to_have_text(text)


async def plotted(page, chart, label):
    find = "(canvas, label) => Chart.getChart(canvas).data.datasets.find((d) => d.label === label)"
    return (await page.locator(f".{chart} canvas").evaluate(find, label))["data"]


async def test_it_updates_and_recovers_from_a_lost_connection(redis_url, visit):
    async with served(redis_url, timezone="Asia/Shanghai") as site, visit(site) as page:
        await shows(page, word="Unknown", why="No window has closed yet.", saturation="–")
        site.worker.put(watchful_model(["cam-0"]), topic="mfd-models")
        site.worker.put(sample("road", 0, 1), sample("road", 60, 2.5), topic="road-congestion")
        await site.play(busy(0, 60, each=1), 60)
        await shows(
            page, word="Free", saturation="0.50", ratio="0.60", interval="90%: 0.48 to 0.75"
        )
        await expect(page.locator(".details")).to_contain_text("ending at 08:01")

        await site.stop()
        await shows(page, word="Stale")
        await expect(page.locator("#trouble")).to_contain_text("No connection")
        await site.play(busy(60, 180, each=1), 180)
        await site.start()
        await shows(page, word="Oversaturated", saturation="1.25", cameras="No camera is silent.")
        await expect(page.locator("#trouble")).to_be_hidden()
        assert [point["y"] for point in await plotted(page, "day", "Saturation")] == [
            0.5,
            1.25,
            1.25,
        ]
        assert (await plotted(page, "curve", "Today, to the dot"))[-1] == {"x": 1.25, "y": 60}
        assert max(p["y"] for p in await plotted(page, "curve", "Fitted")) == pytest.approx(
            60, 0.01
        )


async def test_it_shows_the_interval_and_names_a_faulty_camera(redis_url, visit):
    async with served(redis_url, window=[10]) as site, visit(site) as page:
        await play_a_babbling_camera(site)
        last = site.worker.messages[-1]
        interval = f"90%: {last['saturation_low']:.2f} to {last['saturation_high']:.2f}"
        await shows(page, word="Free", **{"saturation-interval": interval})
        await expect(page.locator(".faults li")).to_contain_text("cam-1 reports far more plates")
        await expect(page.locator(".details")).to_contain_text("saturation from journeys")


async def test_one_browser_can_drive_more_screens_than_it_has_connections(redis_url, visit):
    async with served(redis_url) as site, visit(site) as page:
        screens = [page, *[await page.context.new_page() for _ in range(6)]]
        for screen in screens[1:]:
            await screen.goto(site.url)
        site.hear(message(1, 1.5))
        for screen in screens:
            await shows(screen, word="Oversaturated")


async def test_doubt_never_looks_calm(redis_url, visit):
    async with served(redis_url) as site, visit(site) as page:

        async def striped():
            style = "(verdict) => getComputedStyle(verdict).backgroundImage"
            return "gradient" in await page.locator(".verdict").evaluate(style)

        site.hear(message(0, 0.5))
        await shows(page, word="Free")
        assert not await striped()
        site.hear(message(1, None, ratio=0.2, flags=["no_delay"]))
        await shows(page, word="Unknown", flags=FLAG_WORDS["no_delay"], saturation="–")
        assert await striped()
        site.hear(message(3, 0.5))
        await shows(page, word="Free")
        assert [p["y"] for p in await plotted(page, "day", "Saturation")] == [0.5, None, None, 0.5]
        paper = {"ratio": 0.2, "state": "free", "flags": ["no_critical_load"]}
        site.worker.now_ms = ms(4 * 60)
        site.hear(message(4, None, delay=8, **paper | {"state": "unknown"}))
        await shows(page, word="Unknown")
        site.hear(message(5, None, delay=1.2, **paper))
        await shows(page, word="Free", why="By the ratio alone.")
        site.worker.now_ms = ms(10 * 60)
        await shows(page, word="Stale", why="The last window ended at 00:05, 5 min ago.")
        assert await striped()


async def test_markup_stays_text_on_a_phone_behind_a_token(redis_url, visit):
    regions = {MARKUP: {}, "x" * 120: {}}
    async with served(redis_url, Tokens(http=b"a&b"), regions=regions) as site:
        site.worker.put(watchful_model(["cam-0", "cam-1", MARKUP], MARKUP), topic="mfd-models")
        await site.play([read("A", 0, MARKUP), *busy(0, 300)], 300)
        async with visit(site, "?token=a%26b", width=360) as page:
            await shows(page, name=list(regions))
            await expect(page.locator(".silent bdi")).to_have_text(MARKUP)
            await expect(page.locator("#tiles span")).to_have_text(list(regions))
            assert await page.locator("img, main b").count() == 0
            assert await page.evaluate("document.documentElement.scrollWidth") <= 360
            async with page.expect_download() as download:
                await page.get_by_text("CSV").click()
            assert MARKUP in (await (await download.value).path()).read_text()


async def test_a_password_a_region_and_a_window_length_can_be_chosen(redis_url, visit):
    settings = {"regions": {"north": {}, "south": {}}, "window": [1, 60]}
    async with served(redis_url, Tokens(http=b"secret"), **settings) as site:
        site.hear(message(0, 0.95, region="south"))
        site.hear(message(0, 0.75, region="south", window_minutes=60))
        login = {"username": "anyone", "password": "secret"}
        async with visit(site, "?region=south&window=60", http_credentials=login) as page:
            await shows(page, name="south", word="Busy")
            await page.get_by_role("button", name="1 min").click()
            await shows(page, word="Critical")


async def test_it_shows_what_is_coming_and_where(redis_url, visit, tmp_path):
    places = tmp_path / "places.csv"
    places.write_text(
        "camera,segment,wkt\ncam-0,,POINT (11 48)\n"
        f'"{MARKUP}",,POINT (11.1 48)\n,ring,"LINESTRING (11 48, 11.1 48.1)"\n'
    )
    rising = [0.5 + mark / 6 for mark in range(144)]
    async with served(redis_url, positions=[places]) as site, visit(site) as page:
        model = watchful_model(["cam-0", MARKUP], **forecasting([1], rising))
        site.worker.put(model, topic="mfd-models")
        site.worker.put(sample("ring", 0, 2.5), sample("lane", 0, 1), topic="road-congestion")
        await site.play([read("A", 0, MARKUP), *busy(0, 300, each=1)[::3]], 300)
        last = site.worker.messages[-1]
        await shows(
            page, expected=f"Tipping point expected in about {last['minutes_to_critical']} min"
        )
        await expect(page.locator(".worst td")).to_have_text(["ring", "2.5×", "–"])
        await expect(page.locator(".map .road.congested")).to_contain_text("ring: 2.5×")
        await expect(page.locator(".map .camera.silenced")).to_have_text(f"{MARKUP} is silent")
        ahead = [told["saturation"] for told in last["forecast"].values()]
        assert [p["y"] for p in await plotted(page, "day", "Forecast")] == [
            last["saturation"],
            *ahead,
        ]
        assert (await plotted(page, "day", "Usual range"))[-1]["y"] == last["usual_high"]

        site.worker.now_ms = ms(3600)
        await shows(page, word="Stale", expected="", worst="Where time is lost is not known now.")
        await expect(page.locator(".map .road.congested")).to_have_count(0)


@pytest.mark.parametrize("width", [360, 1366])
async def test_twenty_regions_fit_on_one_screen_the_worst_first(redis_url, visit, width):
    levels = {f"District {n}": None if n == 0 else n * 7 % 20 / 15 for n in range(20)}
    async with served(redis_url, regions={name: {} for name in levels}) as site:
        site.hear(*(message(0, level, region=name) for name, level in levels.items()))
        async with visit(site, width=width) as page:
            # One with no number may be jammed, so it goes between the critical and the busy.
            order = sorted(levels, key=lambda name: -(levels[name] or 0.89))
            await expect(page.locator("#tiles span")).to_have_text(order)
            box = await page.locator("#tiles").bounding_box()
            assert box["y"] + box["height"] < 640
