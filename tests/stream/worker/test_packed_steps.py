"""A step is a set while reads can join it, and packed once it is closed."""

import pytest

from mfdstream.errors import RestartError
from mfdstream.worker.state.step_store import StepStore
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
    buckets = await worker.steps.buckets(0, 2**50)
    steps = [await worker.steps.reads(*item) for item in buckets.items() if item[0].late]
    return [(len(step.plates), step.reads_by_camera.sum()) for step in steps]


async def test_a_closed_step_takes_16_bytes_a_read_and_one_count_for_all_its_batches(worker):
    for second in range(50):
        worker.put([read(f"P{second}X{n}", second, f"cam-{n % 2}") for n in range(20)] * 2)
        await worker.settle()
    worker.finish(59)
    await worker.settle()
    (packed,), (tallies,) = await keys(worker, "closed"), await keys(worker, "reads")
    assert await worker.redis.strlen(packed) == 16 * 1000
    assert await worker.redis.llen(tallies) == 1
    assert await keys(worker, "open") == []
    assert worker.column("reads") == [2000]


@pytest.mark.parametrize("closed_as", ["packed", "the sets of format 1"])
async def test_a_late_read_counts_once_however_often_it_comes(worker, monkeypatch, closed_as):
    if closed_as != "packed":
        monkeypatch.setattr(StepStore, "_pack", lambda *_: None)
    worker.put(read("A", 30), busy(0, 200))
    await worker.settle()
    worker.put(read("A", 31), read("A", 32, "cam-9"), read("B", 33), busy(200, 260))
    await worker.settle()
    monkeypatch.undo()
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


@pytest.mark.parametrize("kind", ["closed", "reads"])
async def test_a_closed_step_that_is_lost_is_not_taken_for_empty(worker, kind):
    worker.put(busy(0, 200))
    await worker.settle()
    await worker.redis.delete((await keys(worker, kind))[0])
    worker.restart()
    worker.put(busy(200, 260))
    with pytest.raises(RestartError, match="Redis has lost the reads"):
        await worker.settle()
