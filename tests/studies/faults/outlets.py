"""Through every fault, the alerts and each worker's API must agree with the published messages."""

import asyncio
import re

import aiohttp
import orjson

from mfdvd.output.alerts import Alerts

_TIMEOUT_SECONDS = 60


async def require_alerts_follow_messages(site):
    settings = site.deployed.settings
    alerts = Alerts(settings.window, settings.alert_hold_ms, settings.extra_alerts)
    sent = map(orjson.loads, await site.kafka.latest(site.topics.alerts, 100_000))
    # The messages do not tell the roads, and the link is to the page of whoever closed the step.
    bare = (
        own | {"roads": [], "link": None, "summary": own["summary"].split(" The worst roads")[0]}
        for own in sent
    )
    once = dict.fromkeys(map(orjson.dumps, bare))
    found, due = list(map(orjson.loads, once)), alerts.after(site.messages)
    extra, missing = [a for a in found if a not in due], [a for a in due if a not in found]
    assert found == due, f"{site.report()}\nsent but not due: {extra}\ndue but not sent: {missing}"


async def require_every_api_has_the_messages(site):
    async with aiohttp.ClientSession() as session, asyncio.timeout(_TIMEOUT_SECONDS):

        async def history(worker):
            if not (url := re.search(r"listening on (\S+);", site.log(worker))):
                return []
            async with session.get(f"{url[1]}/api/history") as response:
                return await response.json() if response.ok else []

        published = set(map(orjson.dumps, site.messages))
        newest = max(message["window_end"] for message in site.messages)
        last_step = {text for text in published if f'"window_end":"{newest}"'.encode() in text}
        answers = []
        for worker in site.workers:
            while not last_step <= (answer := set(map(orjson.dumps, await history(worker)))):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
            answers.append(answer)
    assert all(answer == answers[0] <= published for answer in answers), site.report()
