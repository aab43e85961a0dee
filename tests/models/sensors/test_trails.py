"""Following plates from camera to camera, against one dict and a loop."""

import numpy as np
import pytest

from mfdvd.sensors.trails import LONGEST_LEG_SECONDS, NONE, REPEAT_SECONDS, Trails
from rig.traffic import START


def one_by_one(reads):
    last, passages = {}, []
    for time, camera, plate in sorted(reads):
        seen_at, origin, before = last.get(plate, (0, NONE, (0, NONE)))
        if origin == camera and time - seen_at <= REPEAT_SECONDS:
            last[plate] = time, camera, before
            continue
        last[plate] = time, camera, (seen_at, origin)
        again = any(at == camera and time - when <= 600 for when, at in ((seen_at, origin), before))
        origin, earlier = (
            where if time - when <= LONGEST_LEG_SECONDS else NONE
            for when, where in ((seen_at, origin), before)
        )
        duration = (time - seen_at) * (origin != NONE)
        passages.append((time, camera, origin, duration, earlier, again))
    return sorted(passages)


@pytest.mark.parametrize("span", [60, 1000, 30_000])
@pytest.mark.parametrize("plates", [20, 3000])
def test_any_batches_give_the_passages_of_a_plain_loop(span, plates):
    random = np.random.default_rng(plates)
    reads = random.integers([START, 0, 0], [START + 30_000, 4, plates], (12_000, 3))
    trails, found = Trails(), []
    for start in range(START, START + 30_000, span):
        times, cameras, names = reads[(reads[:, 0] >= start) & (reads[:, 0] < start + span)].T
        passages = trails.follow(names, cameras, times)
        passages = passages._replace(duration=passages.duration * (passages.origin != NONE))
        found += zip(*(column.tolist() for column in passages), strict=True)
    assert sorted(found) == one_by_one(reads.tolist())


def test_a_plate_that_is_everywhere_at_once_makes_no_passage():
    cameras, plates = np.arange(24), np.array([7] * 12 + list(range(100, 112)))
    passages = Trails().follow(plates, cameras, START + cameras)
    assert sorted(passages.camera.tolist()) == list(range(12, 24))
