import numpy as np
import pytest

from mfdvd.paper.volume import SlidingVolume

LENGTHS = (1, 6)


@pytest.mark.parametrize("at_once", [1, 7])
@pytest.mark.parametrize("fleet", [np.arange(30_000), np.arange(-15_000, 15_000) << 48])
def test_counts_stay_exact_while_the_table_grows_and_shrinks(fleet, at_once):
    random = np.random.default_rng(0)
    volume, seen = SlidingVolume(LENGTHS), []
    for first in range(20, 130, at_once):
        steps, new = range(first, first + at_once), []
        for now in steps:
            # A few come late, some of them too late for any window.
            for own, most in (
                (now, 8000 if 50 < now < 80 else 300),
                (now - random.integers(9), 50),
            ):
                new.append((now, int(own), random.choice(fleet, random.integers(most))))
        volume.move_to(first)
        volume.add(*zip(*new, strict=True), [0 * plates for *_, plates in new])
        seen = [*seen[-20:], *new]
        for length, counted in zip(
            LENGTHS, volume.following(at_once)[..., 0].tolist(), strict=True
        ):
            inside = (
                [plates for due, own, plates in seen if due <= now and own > now - length]
                for now in steps
            )
            assert counted == [len(set(np.concatenate(plates).tolist())) for plates in inside]


def test_a_plate_leaves_though_many_steps_are_skipped():
    volume = SlidingVolume([3])
    volume.move_to(10)
    volume.add([10], [10], [np.array([7, 7, 8])], [np.zeros(3, int)])
    assert volume.following(4)[..., 0].tolist() == [[2, 2, 2, 0]]
    volume.move_to(1_000_000)
    volume.add([1_000_000], [1_000_000], [np.array([7])], [np.zeros(1, int)])
    assert volume.following(1).tolist() == [[[1]]]
