"""`publish` and `models`, on Apache Kafka."""

import asyncio
import re

import orjson
import pytest
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from mfdstream.cli.publish import publish_models
from mfdstream.errors import InputError
from mfdstream.services.kafka import Record
from mfdstream.services.model_history import histories
from mfdstream.services.published import published_models
from mfdvd.model import Model
from rig.apache_kafka import administering
from rig.deployment import deployment
from rig.stepped_worker import stepped_worker
from rig.traffic import model, watchful_model


@pytest.fixture
async def site(apache_broker, tmp_path):
    async with deployment(apache_broker, "redis://unused", tmp_path) as site:
        yield site


async def put(site, text, force=False):
    await publish_models(site.settings, [Model.parse(text)], force=force)


async def history(site):
    return (await histories(site.kafka, site.settings))["city"]


async def versions(site):
    found = await history(site)
    return [own and own.version for own in (found.in_use, *found.earlier.values())]


async def records(site):
    return await site.kafka.slices(site.topics.models, slice(None))


async def test_rollbacks_work_after_kafka_has_compacted_the_topic(site, tmp_path):
    eager = {"cleanup.policy": "compact", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    async with administering(site.settings.broker) as admin:
        await admin.create_topics([NewTopic(site.topics.models, 1, 1, topic_configs=eager)])
        often = {"log.cleaner.backoff.ms": "200"}
        await admin.alter_configs([ConfigResource(ConfigResourceType.BROKER, "1", often)])
    # As the release before published it, with no history.
    await site.put(model(10, "old"), topic=site.topics.models, key=b"city")
    await put(site, model(12, "good"))
    (path := tmp_path / "bad.json").write_bytes(model(36, "bad"))
    said = site.command("publish", path, status=2).stderr
    assert "1 minutes: V* 12 to 36 (+200.0%)" in said
    assert re.search("critical volume at 1 minutes is 3 times .* --force", said)
    site.command("publish", path, "--force")
    # The newest record is never compacted.
    await site.kafka.produce([Record(site.topics.models, None, b"nowhere")])
    async with asyncio.timeout(60):
        while [record.key for record in await records(site)].count(b"city") > 1:
            pass

    _, *lines = site.command("models", "list").stdout.splitlines()
    assert [" ".join(line.split()) for line in lines] == [
        "city in use bad - 1 minutes: V* 36",
        "city 1 back good - 1 minutes: V* 12",
        "city 2 back old - 1 minutes: V* 10",
    ]
    assert "back on the model 'good'" in site.command("models", "rollback").stderr
    assert site.command("models", "get").stdout.encode() == Model.parse(model(12, "good")).dump()
    site.command("models", "withdraw")
    assert await published_models(site.settings, site.kafka) == {}
    assert "has no model in use" in site.command("models", "get", status=2).stderr
    for left in (["good", "old"], ["old"]):
        site.command("models", "rollback")
        assert await versions(site) == left
    assert "no earlier model" in site.command("models", "rollback", status=2).stderr


async def test_five_models_are_kept_and_a_worker_passes_them_over(site, redis_url):
    for number in (0, 1, 2, 3, 4, 5, 6, 6):
        await put(site, model(10, f"v{number}"))
    assert await versions(site) == ["v6", "v5", "v4", "v3", "v2", "v1"]
    # A rollback that is killed before it deletes its copy has still gone one step back.
    await site.put(model(10, "v5"), topic=site.topics.models, key=b"city")
    await (await history(site)).roll_back(site.kafka, site.settings)
    assert await versions(site) == ["v4", "v3", "v2", "v1"]

    async with stepped_worker(redis_url) as worker:
        for record in await records(site):
            worker.put(record.value, topic=worker.settings.topics.models, key=record.key)
        await worker.settle()
        stored = await worker.steps.models()
    assert [orjson.loads(text)["version"] for text in stored.values()] == ["v4"]
    assert worker.rejects == []


async def test_a_leap_of_the_load_must_be_forced_either_way_unless_from_a_simulation(site):
    def loaded(factor, **more):
        document = orjson.loads(watchful_model(["cam"], version=f"x{factor}", **more))
        document["windows"]["1"]["load"]["critical_load"] *= factor
        return orjson.dumps(document)

    await put(site, loaded(10, simulated=True))
    await put(site, loaded(1))
    for factor in (2.1, 0.33):
        with pytest.raises(InputError, match=f"critical load at 1 minutes is {factor} times"):
            await put(site, loaded(factor))
    await put(site, loaded(2))
    assert await versions(site) == ["x2", "x1", "x10"]


async def test_several_regions_need_a_choice_or_a_folder(site, tmp_path):
    assert site.command("models", "list").stdout == ""
    for region in ("north/1", "south"):
        await site.put(model(10, region=region), topic=site.topics.models, key=region.encode())
    assert "one of north/1, south" in site.command("models", "withdraw", status=2).stderr
    site.command("models", "withdraw", "--region", "south")
    site.configure("[regions.'north/1']\n[regions.south]\n")
    site.command("models", "get", "--folder", tmp_path)
    (path,) = tmp_path.glob("*.json")
    assert orjson.loads(path.read_bytes())["region"] == "north/1"
    assert "empty" in site.command("models", "get", "--folder", tmp_path, status=2).stderr
