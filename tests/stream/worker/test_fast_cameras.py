"""A few fast cameras make no other late, whatever a record's timestamp stands for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfdstream.worker.state.majority import Majority, StepTiming
from mfdvd.labels import Labels
from rig.stepped_worker import stepped_worker
from rig.traffic import busy, ms, read

MINUTES = 12


def traffic(cameras, ahead):
    """Each camera reads a plate every five seconds, and the last two are fast."""
    return [
        (second, read(f"P{second}-{n}", second + ahead * (n >= cameras - 2), f"cam-{n}"))
        for second in range(0, 60 * MINUTES, 5)
        for n in range(cameras)
    ]


@pytest.mark.parametrize("stamp", ["arrival", "event time"])
@pytest.mark.parametrize("pace", ["live", "a backlog up to now", "a backfill"])
@pytest.mark.parametrize(("cameras", "ahead"), [(5, 300), (20, 50), (20, 8 * 3600)])
async def test_the_others_reads_all_count(redis_url, stamp, pace, cameras, ahead):
    rows = traffic(cameras, ahead)
    async with stepped_worker(redis_url) as worker:
        if pace == "a backlog up to now":
            worker.now_ms = ms(60 * MINUTES)
        for at, (second, item) in enumerate(rows):
            if pace == "live":
                worker.now_ms = ms(second + 1)
            arrived_ms = worker.now_ms if pace == "a backfill" else ms(second + 1)
            worker.put(item, stamp=1000 * item["time"] if stamp == "event time" else arrived_ms)
            if at % (3 * cameras + 1) == 0:
                await worker.settle()
        await worker.settle()
        assert "late" not in await worker.store.counts()
    minutes = np.array([(item["time"] * 1000 - ms(0)) // 60_000 for _, item in rows])
    assert worker.column("volume") == np.bincount(minutes)[: MINUTES - 1].tolist()


async def test_a_pause_in_a_backfill_does_not_hand_them_the_clock(redis_url, caplog):
    rows = [item for _, item in traffic(8, 300)]
    async with stepped_worker(redis_url, partitions=2) as worker:
        worker.put(rows[: 8 * 27])
        await worker.settle()
        await worker.wait(12)
    assert len(worker.messages) == 1
    assert "the cameras 'cam-6', 'cam-7' are ahead of most others" in caplog.text


async def test_the_clock_goes_on_when_most_cameras_fall_silent(redis_url):
    async with stepped_worker(redis_url) as worker:
        worker.put(busy(0, 100, each=9), busy(100, 20 * 60 + 31))
        await worker.settle()
    assert len(worker.messages) == 20


@settings(derandomize=True, database=None, max_examples=300)
@given(
    st.lists(st.tuples(st.integers(1, 8), st.integers(0, 24)), min_size=1, max_size=120),
    st.integers(0, 80),
)
def test_the_majority_is_the_same_however_the_reads_are_batched(rows, cut):
    def after(majority, some):
        times_ms = np.array([ms(40 * n) for n, _ in some], np.int64)
        cameras = Labels.of([str(camera) for _, camera in some])
        majority, limits_ms = majority.after(
            times_ms, cameras, StepTiming(60_000, 30_000), ms(9999)
        )
        return majority, limits_ms.tolist()

    whole, limits_ms = after(Majority(), rows)
    first, first_ms = after(Majority(), rows[:cut])
    second, second_ms = after(first, rows[cut:])
    assert (second, first_ms + second_ms) == (whole, limits_ms)
