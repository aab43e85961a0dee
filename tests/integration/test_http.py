"""Worker processes that serve HTTP, on real brokers."""

import asyncio
import re

import aiohttp

from rig.deployment import TIMEOUT_SECONDS
from rig.traffic import busy, watchful_model


async def test_every_worker_gives_the_same_answers_however_late_it_joined(site):
    async with aiohttp.ClientSession() as session:

        async def get(url, words=""):
            async with asyncio.timeout(TIMEOUT_SECONDS):
                while True:
                    async with session.get(url) as response:
                        if response.ok and words in await response.text():
                            is_json = response.content_type == "application/json"
                            return await (response.json() if is_json else response.text())
                    await asyncio.sleep(0.1)

        async def started(number):
            site.start_worker("--window", 1, "--port", 0)
            async with asyncio.timeout(TIMEOUT_SECONDS):
                while len(urls := re.findall(r"listening on (\S+);", site.log)) < number:  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
            await get(f"{urls[-1]}/readyz")
            return urls[-1]

        cameras = ["cam-0", "cam-1", "cam-2"]
        await site.put(watchful_model(cameras), topic=site.topics.models, key=b"city")
        await site.put_everywhere(busy(0, 120))
        await site.finish(119)
        first = await started(1)
        await site.take(2)
        second = await started(2)
        await site.put_everywhere(busy(150, 240))
        await site.finish(239)
        published = await site.take(4)

        answers = []
        for url in (first, second):
            assert (
                await get(f"{url}/api/latest", '"window_end":"2026-03-02T00:04') == published[-1:]
            )
            assert await get(f"{url}/api/history") == published
            status = await get(f"{url}/api/status", "cam-2")
            answers.append((status["regions"], await get(f"{url}/api/history.csv")))
            assert await get(f"{url}/healthz") == "ok\n"
    assert answers[0] == answers[1]
