"""A step has a set of plates while reads can join it, and is one string once it is closed."""

import pytest

from mfdstream.errors import RestartError
from rig.stepped_worker import stepped_worker
from rig.traffic import busy, read


@pytest.fixture
async def worker(redis_url):
    async with stepped_worker(redis_url, window=[10]) as worker:
        yield worker


async def keys(worker, kind):
    return sorted(await worker.redis.keys(f"{worker.settings.name}:*:{kind}:*"))


async def late_steps(worker):
    """The distinct reads and all the reads of each."""
    buckets = await worker.store.reads.buckets(0, 2**50)
    steps = [await worker.store.reads.fetch(*item) for item in buckets.items() if item[0].late]
    return [(len(step.plates), step.reads_by_camera.sum()) for step in steps]


async def test_a_step_s_set_has_each_plate_once_and_the_volume_is_counted_from_it(worker):
    for second in range(3):
        worker.put([read(f"P{n}", second, f"cam-{second}") for n in range(5)] * 2)
        await worker.settle()
    shards = await keys(worker, "plates")
    assert sum([await worker.redis.scard(key) for key in shards]) == 5
    await worker.redis.spop(shards[0])
    worker.finish(59)
    await worker.settle()
    assert (worker.column("volume"), worker.column("reads")) == ([4], [30])


async def test_a_region_counts_only_its_own_cameras_plates(redis_url):
    regions = {"west": {"cameras": ["w"]}, "both": {"cameras": ["w", "e"]}}
    async with stepped_worker(redis_url, regions=regions) as worker:
        worker.put(read("A", 0, "w"), read("A", 1, "e"), read("B", 2, "e"))
        worker.finish(59)
        await worker.settle()
    assert {m["region"]: m["volume"] for m in worker.messages} == {"west": 1, "both": 2}


async def test_a_closed_step_takes_14_bytes_for_each_distinct_read(worker):
    for second in range(50):
        worker.put([read(f"P{second}X{n}", second, f"cam-{n % 2}") for n in range(20)] * 2)
        await worker.settle()
    worker.finish(59)
    await worker.settle()
    (step,) = await keys(worker, "step")
    assert 14 * 1000 < await worker.redis.strlen(step) < 14 * 1000 + 100
    assert await keys(worker, "plates") == await keys(worker, "batches") == []
    assert worker.column("reads") == [2000]


async def test_a_camera_s_earliest_read_of_a_plate_is_kept_in_whatever_batch_it_came(worker):
    for second in (20, 10, 30):
        worker.put(read("A", second, "Straße 1"), read("A", second + 1, "人民路"))
        await worker.settle()
    (bucket,) = (await worker.store.reads.buckets(0, 2**50)).items()
    step = await worker.store.reads.fetch(*bucket)
    seconds = dict(zip(step.cameras.tolist(), step.seconds.tolist(), strict=True))
    assert (len(step.plates), seconds) == (2, {"Straße 1": 10, "人民路": 11})


async def test_cameras_keep_their_names_when_the_list_of_them_begins_anew(worker, monkeypatch):
    monkeypatch.setattr("mfdstream.worker.state.reads.MOST_NAMES", 2)
    worker.put(read("A", 30, "cam-2"), busy(0, 200))
    await worker.settle()
    worker.put(read("A", 31, "cam-9"), read("A", 31, "cam-2"))
    await worker.settle()
    (late,) = [b for b in await worker.store.reads.buckets(0, 2**50) if b.late]
    assert (await worker.store.reads.fetch(late, 0)).cameras.tolist() == ["cam-9"]


async def test_a_late_read_counts_once_however_often_it_comes(worker):
    worker.put(read("A", 30), busy(0, 200))
    await worker.settle()
    worker.put(read("A", 31), read("A", 32, "cam-9"), read("B", 33), busy(200, 260))
    await worker.settle()
    worker.put(read("A", 34), read("A", 35, "cam-9"), read("B", 36), read("C", 37))
    assert await late_steps(worker) == [(2, 3)]
    worker.put(busy(260, 320))
    await worker.settle()
    assert await late_steps(worker) == [(2, 3), (1, 4)]


async def test_a_late_step_of_repeats_alone_is_not_taken_for_lost(worker):
    worker.put(read("A", 30), busy(0, 200))
    await worker.settle()
    worker.put(read("A", 31), busy(200, 260))
    await worker.settle()
    assert await late_steps(worker) == [(0, 1)]
    worker.restart()
    worker.put(busy(260, 300))
    worker.finish(299)
    await worker.settle()
    assert worker.column("reads")[-1] == 602


async def test_a_closed_step_that_is_lost_is_not_taken_for_empty(worker):
    worker.put(busy(0, 200))
    await worker.settle()
    await worker.redis.delete((await keys(worker, "step"))[0])
    worker.restart()
    worker.put(busy(200, 260))
    with pytest.raises(RestartError, match="Redis has lost the reads"):
        await worker.settle()
