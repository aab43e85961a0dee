"""The page in headless Chromium."""

import csv
from contextlib import asynccontextmanager
from unittest.mock import Mock

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from mfdstream.config.security import Tokens
from mfdstream.reports import page as report
from mfdvd.output.flags import FLAG_WORDS
from mfdvd.sensors.faults import CameraFault
from rig.bathtub import fitted
from rig.served import play_a_babbling_camera, served
from rig.traffic import busy, forecasting, message, ms, read, sample, watchful_model

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
MARKUP = "<img src=x onerror='document.title=1'></script><b>&amp;"
RING = "Northern Ring Road, eastbound, between the river and junction"
FLAGS = ["low_read_rate", "false_reads", "late_reads"]
# The page's timers run faster, so that no test sits out its polls.
HURRY = "const wait = setTimeout; window.setTimeout = (then, ms) => wait(then, ms / 6)"

expect.set_options(timeout=60_000)
# All share one browser, and so one event loop.
pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser(tool):
    chromium = tool("chromium", "chromium-browser", "google-chrome")
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    @asynccontextmanager
    async def visit(site, query="", width=1600, height=800, **options):
        size = {"width": width, "height": height}
        async with await browser.new_context(viewport=size, **options) as context:
            page = await context.new_page()
            await page.add_init_script(HURRY)
            errors, requested = [], []
            page.on("pageerror", lambda error: errors.append(error))
            page.on("console", lambda note: "Policy" in note.text and errors.append(note.text))
            page.on("request", lambda request: requested.append(request.url))
            await page.goto(f"{site.url}/{query}")
            yield page
        assert errors == []
        assert all(url.startswith(site.url) for url in requested)

    return visit


@pytest_asyncio.fixture(loop_scope="module")
async def troubled(redis_url, tmp_path):
    """A grid of streets with long names at 13:00, with three flags and 14 cameras at fault."""
    with (places := tmp_path / "places.csv").open("w") as file:
        rows = csv.writer(file)
        rows.writerow(["camera", "segment", "name", "wkt"])
        for n in range(20):
            x, y = 11 + n % 5 / 100, 48 + n // 5 / 200
            rows.writerow([f"cam-{n}", "", f"Gate {n}" if n else MARKUP, f"POINT ({x} {y})"])
            rows.writerow(["", f"-31#{n}", f"{RING} {n}", f"LINESTRING ({x} {y}, {x + 0.01} {y})"])
    settings = {"window": [1, 10], "timezone": "Asia/Shanghai", "positions": [places]}
    async with served(redis_url, **settings) as site:
        site.worker.now_ms = ms(300 * 60 + 10)
        site.hear(*(message(n, n / 400, window_minutes=m) for n in range(300) for m in (1, 10)))
        newest = {"flags": FLAGS, "volume": 1404, "volume_adjusted": 328.2}
        site.hear(*(message(300, 0.897, window_minutes=m, **newest) for m in (1, 10)))
        notice_trouble(site)
        yield site


def notice_trouble(site, delays=(1.96, 2.04, 4.5, 1.6, 1.5, 1.1)):
    faults = {f"cam-{n}": CameraFault("weak", n / 20) for n in range(3, 14)}
    faults |= {"cam-15": CameraFault("late", 0.3), "cam-19": CameraFault("babbling", 0.8)}
    pairs = [(0, 6), (6, 0), (7, 13), (12, 17)]
    corridors = [{"from": f"cam-{a}", "to": f"cam-{b}", "delay": 3} for a, b in pairs]
    segments = [{"segment": f"-31#{3 * n}", "delay": delay} for n, delay in enumerate(delays)]
    site.notice({"cam-2": ms(60), "cam-3": 0}, faults, corridors, segments)


async def press(page, name):
    await page.get_by_role("button", name=name, exact=True).click()


async def points_at(page, mark, told):
    """The row, the pin and the road are lit, and no other."""
    await expect(page.locator(".told")).to_contain_text(told)
    await expect(page.locator("tr.pointed th, .pin.pointed")).to_have_text([mark] * 2)
    await expect(page.locator(".road.pointed")).to_contain_text(told)


async def loaded(page, chart):
    await page.locator(".day[aria-busy=false]").wait_for()
    return page.locator(f".{chart} canvas")


async def on_the_chart(page, minute):
    find = "(canvas, time) => Chart.getChart(canvas).scales.x.getPixelForValue(time)"
    return {"x": await (await loaded(page, "day")).evaluate(find, ms(60 * minute)), "y": 150}


async def shows(page, **texts):
    for name, text in texts.items():
        await expect(page.locator(f".{name}")).to_have_text(text)


async def plotted(page, chart, label):
    find = "(canvas, label) => Chart.getChart(canvas).data.datasets.find((d) => d.label === label)"
    return (await (await loaded(page, chart)).evaluate(find, label))["data"]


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
        await shows(page, word="Oversaturated", saturation="1.25", cameras="No camera is at fault.")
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


async def test_it_shows_the_gates_and_their_limits_until_they_are_stale(troubled, visit):
    gates = [
        {"camera": "cam-0", "inflow": 1200, "inflow_limit": 900},
        {"camera": "cam-2", "inflow": None, "inflow_limit": 400},
    ]
    held = {"inflow": 1700, "inflow_limit": 1300, "gates": gates}
    troubled.hear(*(message(301, 1.2, window_minutes=m, **held) for m in (1, 10)))
    async with visit(troubled) as page:
        await expect(page.locator(".gates tbody tr")).to_contain_text(
            ["All gates1,700▼ 1,300", f"{MARKUP} cam-01,200▼ 900", "Gate 2 cam-2–400"]
        )
        await shows(page, limit="▼ Let in at most 1,300 vehicles an hour. Now it is 1,700.")
        troubled.worker.now_ms += 600_000
        await expect(page.locator(".gates")).to_be_empty()


async def test_it_shows_the_interval_and_names_a_faulty_camera(redis_url, visit):
    async with served(redis_url, window=[10]) as site, visit(site) as page:
        await play_a_babbling_camera(site)
        last = site.worker.messages[-1]
        interval = f"90%: {last['saturation_low']:.2f} to {last['saturation_high']:.2f}"
        await shows(page, word="Free", **{"saturation-interval": interval})
        await expect(page.locator(".faults li")).to_contain_text("cam-1 reports far more plates")
        await expect(page.locator(".details")).to_contain_text("saturation from journeys")
        assert last["volume"] > 1.5 * last["volume_adjusted"]
        corrected = f" {round(last['volume_adjusted']):,} vehicles"
        await expect(page.locator(".details")).to_contain_text(corrected)
        await shows(page, cameras="1 camera at fault")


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
            await expect(page.locator(".faults bdi")).to_have_text(MARKUP)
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
        await expect(page.locator(".map .camera.silenced")).to_contain_text(f"{MARKUP} is silent")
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


async def test_on_a_wall_the_number_stays_in_view_and_all_can_be_read(troubled, visit):
    async with visit(troubled, width=1920, height=1080) as page:
        await shows(page, cameras="14 cameras at fault, the worst first")
        await expect(page.locator(".faults small").first).to_have_text("cam-19")
        order = [19, 2, 3, *range(4, 14), 15]
        await expect(page.locator(".faults small")).to_have_text([f"cam-{n}" for n in order])
        await expect(page.locator(".faults li").nth(1)).to_have_text(
            "✕ Gate 2 cam-2 is silent; last heard at 08:01"
        )
        for part in (".saturation", ".flags", ".notes > ul"):
            await expect(page.locator(part)).to_be_in_viewport(ratio=1)
        await page.get_by_text("and 4 more").click()
        await page.locator(".faults li").last.click()
        await shows(page, told="Gate 15 (cam-15) " + CameraFault("late", 0.3).words)
        await page.locator(".faults li").last.scroll_into_view_if_needed()
        for part in (page.locator(".saturation"), page.locator(".faults li").last):
            await expect(part).to_be_in_viewport(ratio=0.99)


async def test_list_and_map_point_at_each_other_by_mouse_and_keyboard(troubled, visit):
    async with visit(troubled) as page:
        await expect(page.locator(".pin")).to_have_text(list("1234ABCD"))
        await expect(page.locator(".road.corridor")).to_have_count(4)
        await expect(page.locator(".worst")).to_contain_text("Ranked by the time")
        await page.locator("tbody tr").first.hover()
        await points_at(page, "A", f"{MARKUP} → Gate 6 (cam-0 → cam-6): 3.0×")
        assert await page.locator("img, main b").count() == 0
        # B is A's other direction, and its pin must not lie under A's.
        await page.locator(".pin", has_text="B").locator("text").hover()
        await points_at(page, "B", "(cam-6 → cam-0)")
        await page.locator(".pin").first.focus()
        await page.keyboard.press("Tab")
        await points_at(page, "2", f"{RING} 3 (-31#3)")
        await page.locator("tbody tr").nth(1).focus()
        await page.keyboard.press("Tab")
        await points_at(page, "C", "Gate 7 → Gate 13")
        await page.keyboard.press("Escape")
        await expect(page.locator(".pointed")).to_have_count(0)

        lines = [await plotted(page, "day", n) for n in ("Busy", "Critical", "Tipping point")]
        assert [line[0]["y"] for line in lines] == [0.7, 0.9, 1]
        await page.locator(".day canvas").hover(position=await on_the_chart(page, 200))
        await shows(page, readout="11:20 · Free Saturation 0.50 Ratio 0.50")
        await page.locator(".day canvas").press("End")
        await shows(page, readout="13:00 · Busy Saturation 0.89 Ratio 0.50")
        await page.keyboard.press("ArrowLeft")
        await shows(page, readout="12:59 · Busy Saturation 0.75 Ratio 0.50")


async def test_on_a_phone_names_are_whole_and_a_finger_can_point(troubled, visit):
    async with visit(troubled, width=390, has_touch=True) as page:
        await expect(page.locator(".pin")).to_have_count(8)
        names = page.locator("tbody td:first-of-type")
        await expect(names.last).to_have_text(f"{RING} 9 -31#9")
        assert await names.evaluate_all("(all) => all.every((c) => c.scrollWidth <= c.clientWidth)")
        assert await page.evaluate("document.documentElement.scrollWidth") == 390
        for target in await page.locator("button, #download, summary, tbody tr").all():
            box = await target.bounding_box()
            assert min(box["width"], box["height"]) >= 44

        await page.locator(".day canvas").tap(position=await on_the_chart(page, 200))
        await expect(page.locator(".readout")).to_contain_text("Saturation 0.50")
        await names.last.tap()
        await points_at(page, "4", f"{RING} 9")
        await expect(page.locator(".map svg")).to_be_in_viewport(ratio=0.99)
        unlisted = await page.locator(".road.flowing").bounding_box()
        await page.touchscreen.tap(unlisted["x"] + unlisted["width"] / 2, unlisted["y"] + 14)
        await expect(page.locator(".told")).to_contain_text(f"{RING} 15 (-31#15): 1.1×")


async def test_the_download_is_what_is_on_screen_and_a_reload_keeps_it(troubled, visit):
    async def downloaded():
        async with page.expect_download() as download:
            await page.get_by_text("CSV").click()
        rows = list(csv.DictReader((await (await download.value).path()).read_text().splitlines()))
        return {row["window_minutes"] for row in rows}, len(rows), rows[-1]["window_end_local"]

    async with visit(troubled) as page:
        await press(page, "10 min")
        assert await downloaded() == ({"10"}, 180, "2026-03-02 13:00:00")
        await press(page, "24 h")
        await page.reload()
        await expect(page.locator("[aria-pressed=true]")).to_have_text(["10 min", "24 h"])
        assert await downloaded() == ({"10"}, 301, "2026-03-02 13:00:00")


async def test_a_value_has_one_colour_and_a_selection_outlasts_news(troubled, visit):
    async with visit(troubled) as page:
        await shows(page, word="Busy", saturation="0.89")
        await expect(page.locator("td.slow")).to_have_text(["1.9×", "1.6×"])
        await expect(page.locator("td.congested").last).to_have_text("2.0×")

        parts = page.locator(".flags li, .faults li, tbody bdi, #clock")
        await parts.evaluate_all("(all) => { window.texts = all.map((e) => e.lastChild) }")
        await page.locator(".flags li").first.select_text()
        troubled.worker.now_ms += 1000
        troubled.hear(message(301, 0.87, state="critical", flags=FLAGS))
        notice_trouble(troubled, delays=(5, 5, 5, 5))
        await shows(page, word="Critical", why="Easing. This state ends below 0.85.")
        await expect(page.locator("td.heavy")).to_have_count(4)
        assert await page.evaluate("`${getSelection()}`") == FLAG_WORDS[FLAGS[0]]
        assert await page.evaluate("texts.every((text) => text.isConnected)")


async def test_a_request_that_fails_or_hangs_costs_only_its_own_part(troubled, visit):
    async with visit(troubled) as page:
        await page.route("**/api/roads*", lambda route: route.fulfill(status=500))
        await page.route("**/api/positions*", lambda route: None)
        await page.reload()
        await expect(page.locator(".worst")).to_contain_text("The roads cannot be loaded")
        await shows(page, word="Busy", saturation="0.89")
        await expect(page.locator("#trouble")).to_be_hidden()
        await page.unroute("**/api/roads*")
        await expect(page.locator("tbody td").first).to_have_text("cam-0 → cam-6")


async def test_the_fits_report_shows_its_numbers_on_a_phone(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "charts", Mock())  # They take seconds to draw.
    report.write_report(path := tmp_path / "report.html", fitted())
    async with await browser.new_page(viewport={"width": 390, "height": 800}) as page:
        await page.goto(path.as_uri())
        figures = page.locator("td")
        ends = await figures.evaluate_all(
            "(all) => all.map((c) => c.getBoundingClientRect().right)"
        )
        assert await page.locator("table").count() == 3
        assert max(ends) <= await page.evaluate("document.documentElement.scrollWidth") == 390
