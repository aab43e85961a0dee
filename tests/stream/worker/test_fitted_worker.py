"""With a fitted model, the worker still gives what `replay` gives."""

from datetime import date

import numpy as np

from mfdvd.model import CameraSet
from rig.bathtub import days, fitted, replay
from rig.stepped_worker import stepped_worker
from rig.traffic import START, ms

DAWN = 7 * 86_400 + 7 * 3600


def morning():
    """Two hours. A third of the cameras stop after 20 minutes, and later all for 10 minutes."""
    reads, samples, _ = days(1, 1.0, date(2026, 3, 9))
    minute = (reads.times_ms - ms(DAWN)) // 60_000
    silent = ((reads.cameras.codes < 20) & (minute >= 20)) | ((minute >= 70) & (minute < 80))
    return reads.take((minute >= 0) & (minute < 120) & ~silent), samples


async def play(worker, reads, samples, each_minute):
    rows = zip(
        samples.segments.tolist(), samples.times_ms.tolist(), samples.index.tolist(), strict=True
    )
    worker.put([{"segment": s, "time": t, "index": i} for s, t, i in rows], topic="road-congestion")
    for minute in range(120):
        some = reads.take((reads.times_ms - ms(DAWN)) // 60_000 == minute)
        rows = zip(some.plates.tolist(), some.cameras.tolist(), some.times_ms.tolist(), strict=True)
        worker.put([{"plate": p, "camera": c, "time": t} for p, c, t in rows])
        each_minute(minute)
        await worker.settle()
    worker.finish(int(reads.times_ms[-1]) // 1000 - START)
    await worker.settle()


async def test_outages_are_remembered_across_restarts(redis_url, caplog):
    model, (reads, samples) = fitted().model, morning()
    async with stepped_worker(redis_url, window=[10, 60]) as worker:
        worker.put(model.dump(), topic="mfd-models")
        await play(worker, reads, samples, lambda minute: minute % 7 or worker.restart())
    assert worker.messages == replay(model, reads, samples, (10, 60))
    assert 0.5 < worker.messages[-1]["coverage"] < 0.75
    assert "silent for too long: 'cam-" in caplog.text


async def test_a_new_camera_set_holds_for_the_whole_of_the_next_window(redis_url):
    reads, samples = morning()
    first = fitted().model
    second = first.model_copy(update={"version": "2", "cameras": CameraSet(names=["cam-30"])})
    async with stepped_worker(redis_url, window=[60]) as worker:
        worker.put(first.dump(), topic="mfd-models")
        await play(
            worker,
            reads,
            samples,
            lambda m: m == 65 and worker.put(second.dump(), topic="mfd-models"),
        )
    switch = worker.column("model_version").index("2")
    expected = [m["volume"] for m in replay(first, reads, samples, (60,))[:switch]]
    expected += [m["volume"] for m in replay(second, reads, samples, (60,))[switch:]]
    assert (switch, worker.column("volume")) == (64, expected)
    assert np.diff(expected)[switch - 1] < -3000
