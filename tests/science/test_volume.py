import numpy as np
import pytest

from mfdvd.volume import SlidingVolume


@pytest.mark.parametrize("fleet", [np.arange(30_000), np.arange(-15_000, 15_000) << 48])
def test_counts_stay_exact_while_the_table_grows_and_shrinks(fleet):
    random = np.random.default_rng(0)
    volume, seen = SlidingVolume(), []
    for now in range(10, 120):
        # A few come late, some of them after their step is forgotten.
        for step, most in ((now, 8000 if 40 < now < 70 else 300), (now - random.integers(9), 50)):
            plates = random.choice(fleet, random.integers(most))
            volume.add(int(step), plates, len(plates))
            seen.append((step, plates))
        volume.forget(now - 6)
        for start in (now - 1, now - 6):
            inside = np.concatenate([plates for step, plates in seen if step > start])
            assert volume.since(start) == (len(set(inside.tolist())), len(inside))
