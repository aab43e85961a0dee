"""Silence, lateness and wrong clocks, on an injected clock."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfdstream.worker.state.partition_clock import PartitionClock
from mfdvd.labels import Labels
from rig.stepped_worker import stepped_worker
from rig.traffic import busy, model, ms, read, sample


async def test_when_all_reads_stop_messages_go_on_flagged_at_the_steps_pace(redis_url):
    async with stepped_worker(redis_url, window=[10]) as worker:
        worker.put(model(2000, minutes=10), topic="mfd-models")
        worker.put(busy(0, 1220))
        await worker.settle()
        assert (len(worker.messages), worker.messages[-1]["ratio"]) == (19, 0.6)
        # The idle time, the grace period, and the 40 seconds left of the step.
        await worker.wait(10 + 30 + 41)
        assert len(worker.messages) == 21
        await worker.wait(5 * 60)
        worker.put(busy(1620, 2400))
        await worker.settle()
    spanning = worker.messages[20:36]
    assert all("reads_stopped" in m["flags"] and m["state"] == "unknown" for m in spanning)
    assert worker.column("ratio")[36:] == [0.6] * 3


async def test_after_a_final_marker_the_wall_clock_closes_nothing(redis_url):
    async with stepped_worker(redis_url) as worker:
        worker.put(busy(0, 100))
        worker.finish(99)
        await worker.settle()
        await worker.wait(300)
    assert len(worker.messages) == 2


async def test_a_worker_that_was_held_up_does_not_take_that_for_silence(redis_url):
    async with stepped_worker(redis_url) as worker:
        worker.put(busy(0, 100))
        await worker.settle()
        worker.now_ms += 3_600_000
        await worker.wait(15)
    assert len(worker.messages) == 1


@pytest.mark.parametrize("ahead", [90, 8 * 3600, 86_400])
@pytest.mark.parametrize("live", [True, False])
async def test_a_fast_camera_is_named_and_closes_nothing_early(redis_url, caplog, ahead, live):
    async with stepped_worker(redis_url, partitions=2) as worker:
        for second in range(0, 300, 10):
            if live:
                worker.now_ms = ms(second + 10)
            # The fast camera comes first, and one partition is idle throughout.
            worker.put(read(f"F{second}", second + ahead, "fast"), busy(second, second + 10))
            await worker.settle()
            await worker.wait(10)
        assert "late" not in await worker.store.counts()
    assert [volume >= 120 for volume in worker.column("volume")] == [True] * 4
    assert "'fast'" in caplog.text


@settings(derandomize=True, database=None, max_examples=500)
@given(
    st.lists(st.tuples(st.integers(0, 6), st.sampled_from("abc")), min_size=1), st.integers(0, 9)
)
def test_the_confirmed_time_is_the_second_cameras_however_the_reads_are_batched(rows, cut):
    def after(clock, some):
        readings = np.array([minutes * 60_000 for minutes, _ in some], np.int64)
        return clock.after(readings, Labels.of([camera for _, camera in some]))[0]

    whole = after(PartitionClock(), rows)
    latest = sorted(max([0, *(m for m, c in rows if c == camera)]) * 60_000 for camera in "abc")
    assert (whole.confirmed_ms, whole.latest_ms) == tuple(latest[1:])
    assert after(after(PartitionClock(), rows[:cut]), rows[cut:]) == whole


async def test_a_late_repeat_of_a_read_adds_nothing_to_the_load(redis_url):
    async with stepped_worker(redis_url, window=[5]) as worker:
        worker.put(busy(0, 200), busy(0, 60), read("NEW", 30))
        await worker.settle()
        buckets = await worker.store.reads.buckets(0, 2**50)
        ((late, first_ms),) = [item for item in buckets.items() if item[0].late]
        step = await worker.store.reads.fetch(late, first_ms)
    assert (len(step.plates), step.reads_by_camera.sum()) == (1, 121)


async def test_one_regions_stop_is_noticed_while_another_goes_on(redis_url):
    regions = {"a": {"cameras": ["cam-0", "cam-1"]}, "b": {"cameras": ["cam-2"]}}
    async with stepped_worker(redis_url, regions=regions) as worker:
        worker.put(
            busy(0, 305, 3), [read("B", s, "cam-2") for s in range(305, 415)], busy(415, 520, 3)
        )
        await worker.settle()
    stopped = [
        (m["region"], m["window_end"][14:16])
        for m in worker.messages
        if "reads_stopped" in m["flags"]
    ]
    assert stopped == [("a", "07")]


async def test_late_congestion_is_counted_and_named(redis_url, caplog):
    async with stepped_worker(redis_url) as worker:
        worker.put(busy(0, 220))
        await worker.settle()
        worker.put([sample("ring", 60, 5), sample("prompt", 180, 5)], topic="road-congestion")
        await worker.settle()
        assert (await worker.store.counts())["late_samples"] == 1
    assert "from 'ring'" in caplog.text


async def test_a_producer_with_a_slow_clock_stops_nothing(redis_url):
    async with stepped_worker(redis_url) as worker:
        for second in range(0, 220, 10):
            worker.now_ms = ms(second + 10 - 90)
            worker.put(busy(second, second + 10))
            worker.now_ms += 90_000
            await worker.settle()
    assert worker.column("volume") == [120] * 3


@pytest.mark.parametrize("ahead", [45, 90, 8 * 60])
async def test_a_fast_cameras_reads_do_not_hide_that_all_reads_have_stopped(redis_url, ahead):
    # second   0 ──────── 600 (all stop) ──────── 600 + ahead (the fast camera's last read)
    async with stepped_worker(redis_url) as worker:
        for second in range(0, 600, 20):
            worker.now_ms = ms(second + 20)
            worker.put(busy(second, second + 20, each=4))
            for sent in range(second, second + 20):
                worker.now_ms = ms(sent + 1)
                worker.put([read(f"F{sent}", sent + ahead, "fast"), read("A", sent, "cam-0")])
            await worker.settle()
        await worker.wait(10 + 30 + 61)
    assert ["reads_stopped" in flags for flags in worker.column("flags")] == [False] * 10 + [True]


async def test_one_stop_does_not_hide_the_start_of_the_next(redis_url):
    # second   0 ──── 300 (stop) 420 ──── 880 (stop), so the window that ends at 900 is short
    async with stepped_worker(redis_url, window=[1]) as worker:
        worker.put(busy(0, 300, each=4), busy(420, 880, each=4))
        await worker.settle()
        await worker.wait(10 + 30 + 22)
    assert ["reads_stopped" in flags for flags in worker.column("flags")[-2:]] == [False, True]
    assert worker.messages[-1]["window_end"][14:16] == "15"
