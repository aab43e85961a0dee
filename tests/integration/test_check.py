"""`mfdstream check`, on real servers."""

import time

from redis import Redis

from mfdstream.services.embedded import free_port
from rig.deployment import deployment, on_both_brokers
from rig.redis_server import redis_server
from rig.traffic import START, read, watchful_model


def now(plate, camera):
    return read(plate, int(time.time()) - START, camera)


@on_both_brokers
async def test_on_a_new_site_it_makes_nothing(site):
    said = site.command("check").stdout
    assert said.count("does not exist; create it") == 6
    assert "ok    state: a worker will begin one" in said
    assert all(topic.error_code for topic in await site.kafka.describe(*site.topics.inputs))
    assert Redis.from_url(site.settings.redis).keys(f"{site.settings.name}*") == []


async def test_it_holds_the_input_against_the_model_and_the_state(site):
    await site.put(watchful_model(["north", "south"]), topic=site.topics.models, key=b"city")
    await site.put([now("SECRET1", "north"), now("SECRET2", "south")])
    site.start_worker()
    await site.logged("reading")
    said = site.command("check", "--window", 1).stdout
    assert "ok    reads: 2 usable, from 2 cameras" in said
    assert "ok    region city: 100% of the sample is from cameras that the model knows" in said
    assert "ok    state: it fits these settings" in said

    await site.put([now(f"SECRET{n}", "NORTH-1") for n in range(20)])
    await site.put({"road": "a", "level": "zäh", "time": START}, topic=site.topics.congestion)
    said = site.command("check", status=1).stdout
    assert (
        "FAIL  region city: 9% of the sample is from cameras that the model knows, unlike 'NORTH-1'"
        in said
    )
    assert "FAIL  congestion: most of the newest are not usable (1 bad_status)" in said
    assert "the model has no window of 10 or 60 minutes" in said
    assert "different list of windows" in said
    assert "SECRET" not in said


async def test_it_goes_on_past_a_server_that_fails(embedded_broker, tmp_path):
    with redis_server(tmp_path, "--maxmemory-policy", "allkeys-lru") as url:
        async with deployment(embedded_broker, url, tmp_path) as site:
            said = site.command("check", "--broker", f"127.0.0.1:{free_port()}", status=1).stdout
    assert "FAIL  Kafka: cannot reach Kafka" in said
    assert "FAIL  Redis: its maxmemory-policy is allkeys-lru; set it to noeviction" in said
