"""Worker processes against a broker, with a real Redis."""

import random

from redis import Redis

from rig import brute_force
from rig.deployment import on_both_brokers
from rig.traffic import model, read, sample


def column(messages, field):
    return [message[field] for message in messages]


async def test_overlapping_regions_get_volume_and_delay_without_a_model(site):
    site.configure(
        "regions.north = {cameras = ['x', 'y'], segments = ['a']}\n"
        "regions.south = {cameras = ['y', 'z'], segments = ['a', 'b']}\n"
    )
    site.start_worker()
    status = sample("b", 0, None) | {"status": "heavy"}
    await site.put(sample("a", 0, 2.0), status, topic=site.topics.congestion)
    await site.put([read("A", 0, "x"), read("B", 1, "y")], partition=0)
    await site.put(read("A", 2, "y"), read("C", 3, "z"), partition=3, key=b"any")
    await site.finish(3)
    messages = await site.take(2)
    assert [(m["region"], m["volume"], m["reads"], m["delay"], m["flags"]) for m in messages] == [
        ("north", 2, 3, 2.0, ["no_model"]),
        ("south", 3, 3, 3.5, ["no_model"]),
    ]


@on_both_brokers
async def test_windows_close_though_some_partitions_get_nothing(site):
    site.configure("idle = 0.5\n")
    site.start_worker()
    await site.put(read("A", 0), read("B", 1), read("C", 90), partition=1)
    assert column(await site.take(1), "volume") == [2]


async def test_a_running_worker_follows_the_published_model(site, tmp_path):
    def publish(text, status=0):
        (tmp_path / "model.json").write_bytes(text)
        return site.command("publish", tmp_path / "model.json", status=status)

    async def close_minute(minute):
        await site.put_everywhere(read("A", minute * 60 + 30))
        return (await site.take(minute))[-1]

    site.start_worker()
    await site.put(read("A", 0))
    assert "no_model" in (await close_minute(1))["flags"]
    publish(model(10, "old"))
    assert (await close_minute(2))["ratio"] == 0.1
    publish(model(20, "new"))
    assert (await close_minute(3))["ratio"] == 0.05

    invalid = model(40, "broken").replace(b'"c"', b'"d"')
    assert "windows.1.c: Field required" in publish(invalid, status=2).stderr
    await site.put(invalid, topic=site.topics.models, key=b"city")
    assert (await close_minute(4))["model_version"] == "new"
    (note,) = await site.take(1, site.topics.rejects)
    assert (note["reason"], note["detail"]) == ("bad_model", "windows.1.c: Field required")

    publish(model(10, "old"))
    assert (await close_minute(5))["model_version"] == "old"


async def test_bad_records_are_noted_and_counted(site):
    worker = site.start_worker()
    await site.put(
        b"A,cam-1",
        [read("A", 0), {"plate": "A"}, read("B", 1)],
        read("A", 2) | {"time": "noon"},
        partition=2,
    )
    await site.finish(2)
    messages, notes = await site.take(1), await site.take(3, site.topics.rejects)
    assert column(messages, "volume") == [2]
    assert sorted((n["offset"], n["reason"], n["partition"], n["topic"]) for n in notes) == [
        (offset, reason, 2, site.topics.reads)
        for offset, reason in enumerate(["not_json", "missing_camera", "bad_time"])
    ]
    worker.terminate()
    assert worker.wait() == 0
    assert "refused:not_json 1" in site.log


@on_both_brokers
async def test_what_redis_did_not_take_is_not_committed_and_not_lost(site):
    worker = site.start_worker()
    await site.put_everywhere([read("A", 0), read("A", 90)])
    await site.take(1)
    with Redis.from_url(site.settings.redis) as redis:
        redis.config_set("maxmemory", 1)
        try:
            await site.put(read("B", 100))
            await site.logged("is out of memory")
            worker.terminate()
            assert worker.wait() == 0
        finally:
            redis.config_set("maxmemory", 0)
    assert (await site.committed())[0] <= 1

    worker = site.start_worker()
    await site.finish(100)
    assert column(await site.take(2), "volume") == [1, 2]
    worker.terminate()
    worker.wait()
    assert await site.committed() == [3, 2, 2, 2]


async def test_two_workers_stay_exact_when_one_is_killed(site):
    dice = random.Random(1)
    reads = [(f"P{dice.randrange(400)}", "x", second // 3) for second in range(3 * 1200)]
    first, _ = site.start_worker("--window", 5), site.start_worker("--window", 5)

    async def put(rows):
        for partition in range(4):
            items = [read(plate, second, camera) for plate, camera, second in rows[partition::4]]
            await site.put(*(items[at : at + 9] for at in range(0, 450, 9)), partition=partition)

    await put(reads[:1800])
    await site.take(9)
    first.kill()
    await put(reads[1800:])
    await site.finish(1199)
    assert [(m["volume"], m["reads"]) for m in await site.take(20)] == [
        brute_force.volume_and_reads(reads, end - 300, end) for end in range(60, 1201, 60)
    ]
