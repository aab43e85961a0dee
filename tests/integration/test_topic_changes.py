"""Topics that others make, delete and grow while we run, on Apache Kafka."""

import asyncio
import re
import signal

import aiohttp
import pytest
from aiokafka.admin import NewPartitions, NewTopic

from rig.apache_kafka import administering, delete_topic
from rig.deployment import deployment
from rig.traffic import busy, model, read

TOKEN = "a-token-for-these-tests"


@pytest.fixture
async def site(apache_broker, redis_url, tmp_path):
    async with deployment(apache_broker, redis_url, tmp_path, "partitions = 1\n") as site:
        yield site


@pytest.mark.parametrize("meanwhile", ["runs", "is frozen", "is stopped"])
async def test_topics_that_are_made_again_are_read_from_their_start(site, meanwhile):
    worker = site.start_worker()
    await site.put(model(300), topic=site.topics.models, key=b"city")
    await site.put(busy(0, 60), busy(60, 120))
    await site.finish(119)
    await site.take(2)
    if meanwhile != "runs":
        worker.send_signal(signal.SIGSTOP if meanwhile == "is frozen" else signal.SIGKILL)
    for topic in (site.topics.reads, site.topics.models):
        await delete_topic(site.settings.broker, site.kafka, topic)
    await site.put(model(240, "v2"), topic=site.topics.models, key=b"city")
    await site.put(*(busy(second, second + 20) for second in range(120, 300, 20)))
    await site.finish(299)
    worker.send_signal(signal.SIGCONT)
    if meanwhile == "is stopped":
        site.start_worker()
    messages = (await site.take(5))[2:]
    assert [(m["volume"], m["model_version"]) for m in messages] == [(120, "v2")] * 3
    assert "incomplete" in messages[0]["flags"]
    assert all(m["reads"] == 120 or "incomplete" in m["flags"] for m in messages)
    assert meanwhile != "is stopped" or "incomplete" not in messages[1]["flags"]
    assert f"{site.topics.reads} was deleted and made again, and is read from its start" in site.log


async def test_a_models_topic_that_expires_is_compacted_and_keeps_its_other_settings(
    site, tmp_path
):
    async with administering(site.settings.broker) as admin:
        await admin.create_topics(
            [NewTopic(site.topics.models, 1, 1, topic_configs={"segment.ms": "7000000"})]
        )
    await site.kafka.create_missing([site.topics.models])
    assert "it lets its models expire" in site.command("check", status=1).stdout
    (path := tmp_path / "model.json").write_bytes(model(5))
    assert "it is compacted now" in site.command("publish", path).stderr
    configs = await site.kafka.configs(site.topics.models)
    assert (configs["cleanup.policy"], configs["segment.ms"]) == ("compact", "7000000")


async def test_the_api_and_the_webhooks_follow_topics_that_gain_partitions(site):
    site.start_worker("--window", 1, "--port", 0, env={"MFDSTREAM_WEBHOOK_TOKEN": TOKEN})
    await site.put(busy(0, 60))
    await site.finish(59)
    (first,) = await site.take(1)
    url = re.search(r"listening on (http://127.0.0.1:\d+)", site.log)[1]
    async with aiohttp.ClientSession(url) as session, asyncio.timeout(60):

        async def post():
            (
                await session.post(f"/webhooks/reads?token={TOKEN}", json=read("A", 1))
            ).raise_for_status()

        async def newest():
            response = await session.get("/api/latest")
            return response.ok and [message["volume"] for message in await response.json()]

        await post()
        while await newest() != [120]:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        async with administering(site.settings.broker) as admin:
            await admin.create_partitions(
                {t: NewPartitions(3) for t in (site.topics.ratios, site.topics.reads)}
            )
        while len(await site.kafka.partitions(site.topics.ratios, site.topics.reads)) < 6:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        later = first | {"window_end": "2026-03-02T00:09:00Z", "volume": 7}
        await site.put(later, topic=site.topics.ratios, partition=2)
        grown = await site.kafka.partitions(site.topics.reads)
        while await newest() != [7] or not all((await site.kafka.ends(grown)).values()):
            await post()
            await asyncio.sleep(0.2)
