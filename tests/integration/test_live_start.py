"""The README's path: from a webhook and a congestion service to live saturation."""

import asyncio
import re
import shlex
from datetime import date
from pathlib import Path

import aiohttp
import numpy as np
import pandas as pd
import pytest
from aiohttp import web

import mfdstream
from mfdvd.simulation.bathtub import City, simulate
from mfdvd.timebase import rfc3339
from rig.bathtub import UTC as ZONE
from rig.congestion_services import KEY, congestion_services
from rig.deployment import deployment
from rig.traffic import busy

PAGE = Path(__file__).parents[2] / "README.md"
TOKEN = "a-token-for-these-tests"
SECRETS = {"MFDSTREAM_WEBHOOK_TOKEN": TOKEN, "MFDSTREAM_POLLER_CITY_KEY": KEY}
DAYS, STEP = 4, 600


async def until(holds):
    async with asyncio.timeout(120):
        while not holds():  # noqa: ASYNC110
            await asyncio.sleep(0.1)


def archived(folder):
    return sum(len(pd.read_parquet(path)) for path in folder.glob("*/[0-9]*.parquet"))


async def test_simulated_days_reach_live_saturation_by_the_documented_commands(
    apache_broker, redis_url, tmp_path
):
    run = simulate(City(800, 30, 10, demand=1.15), date(2026, 3, 2), DAYS + 1, ZONE)
    columns = {"plate": run.reads.plates.tolist(), "camera": run.reads.cameras.tolist()}
    reads = pd.DataFrame(columns | {"time": run.reads.times_ms})
    reads.loc[::25, "plate"] = "unknown"
    roads = run.congestion.rename(columns={"time_ms": "time"})
    today_ms = run.truth["time_ms"][DAYS * 1440]
    past, today = (
        reads[reads["time"] < today_ms],
        reads[reads["time"].between(today_ms, today_ms + 8 * 3_600_000)],
    )
    # A simulated day passes in a moment, so each reply holds a day.
    replies = [
        day.to_json(orient="records") for _, day in roads.groupby(roads["time"] // 86_400_000)
    ]

    async def answer(request):
        assert request.headers["X-Key"] == KEY
        return (
            web.Response(text=replies.pop(0))
            if replies
            else web.Response(status=429, headers={"Retry-After": "999"})
        )

    shell = "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL))
    commands = map(shlex.split, re.findall(r"^mfdstream (.*)", shell, re.MULTILINE))
    check, worker, archive, fit, publish = commands
    async with congestion_services() as mock, aiohttp.ClientSession() as session:
        mock.answer = answer
        more = f"port = 0\nwindow = 10\nstep = {STEP}\nidle = 900\npartitions = 1\n"
        more += f"[pollers.city]\nurl = '{mock.url}/'\n"
        more += "every = 0.5\nheaders.X-Key = '{key}'\n"
        async with deployment(apache_broker, redis_url, tmp_path, more) as site:

            async def post(table):
                url = re.search(r"listening on (http://127.0.0.1:\d+)", site.log)[1]
                for rows in np.array_split(np.arange(len(table)), 20):
                    body = table.iloc[rows].to_json(orient="records")
                    (
                        await session.post(f"{url}/webhooks/reads?token={TOKEN}", data=body)
                    ).raise_for_status()

            async def command(words):
                process = site.start(*words, cwd=tmp_path, env=SECRETS)
                said = (await asyncio.to_thread(process.communicate))[1]
                assert process.returncode == 0, said

            await command(check)
            await site.kafka.create_missing(site.topics.inputs)
            site.start_worker(*worker[1:], "--verbose", env=SECRETS)
            site.start(*archive, cwd=tmp_path)
            await until(lambda: not replies)
            await post(past)
            history = tmp_path / "history"
            await until(
                lambda: (
                    (archived(history / "reads"), archived(history / "congestion"))
                    == (len(past), len(roads))
                )
            )
            await command(fit)
            await command(publish)
            await post(today)
            message = (await site.take(DAYS * 144 + 47))[DAYS * 144 + 46]

    true = run.truth["vehicles"][DAYS * 1440 + 460 : DAYS * 1440 + 470].mean() / 800
    assert message["window_end"] == rfc3339(today_ms + 470 * 60_000)
    assert message["saturation_low"] < true < message["saturation_high"]
    assert message["delay_source"] == "both"
    assert "makes 172,800 requests a day" in site.log
    assert "hunter2" not in site.log
    direct = mfdstream.fit(past, roads, window=10, step=STEP)._content.curve(10)
    kept = mfdstream.Model.load(tmp_path / "model.json")._content.curve(10)
    assert kept.critical_volume == pytest.approx(direct.critical_volume, rel=0.02)
    assert kept.load.critical_load == pytest.approx(direct.load.critical_load, rel=0.02)


async def test_the_archive_keeps_each_read_once_through_a_kill(site, tmp_path):
    folder = tmp_path / "history"
    await site.put_everywhere(busy(0, 50))
    site.command("archive", "-o", folder, "--once")
    await site.put_everywhere(busy(50, 100))
    running = site.start("archive", "-o", folder)
    assert "archiving" in await asyncio.to_thread(running.stderr.readline)
    running.kill()
    running.wait()
    await site.put(b"junk", busy(100, 150))
    for _ in range(2):
        site.command("archive", "-o", folder, "--once")
    assert archived(folder / "reads") == 4 * 200 + 100
