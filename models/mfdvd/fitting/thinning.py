"""Learn how the volume falls when cameras go dark, by dropping cameras from the history."""

import numpy as np

from mfdvd.history import Reads
from mfdvd.timebase import MINUTE_MS, Floats, Ints

_KEPT_SHARES = (0.85, 0.7, 0.55)
_DRAWS = 3
_MOST_READS = 300_000


def learn_thinning(reads: Reads, minutes: int) -> float | None:
    """Return the exponent of `adjusted_volume`, or None if too few vehicles are read twice."""
    random = np.random.default_rng(0)
    window = reads.times_ms // (minutes * MINUTE_MS)
    windows, sizes = np.unique(window, return_counts=True)
    drawn = random.permutation(len(windows))
    enough = sizes[drawn].cumsum().searchsorted(_MOST_READS) + 1
    some = np.isin(window, windows[drawn[:enough]])
    visits = np.unique(
        window[some] * len(reads.plates.names) + reads.plates.codes[some], return_inverse=True
    )[1]
    # By name, so that the order of rows in a file changes nothing.
    ranks = np.argsort(reads.cameras.names).argsort()
    cameras = reads.cameras.take(some)
    cameras_heard = np.unique(ranks[cameras.codes], return_inverse=True)[1]

    count = cameras_heard.max() + 1
    kept = [random.random(count) < share for share in _KEPT_SHARES * _DRAWS]
    outcomes: Floats = np.array([_repeats(visits[working[cameras_heard]]) for working in kept])
    with np.errstate(all="ignore"):
        reads_lost, repeats_lost = np.log(outcomes / _repeats(visits)).T
    known = np.isfinite(reads_lost + repeats_lost) & (reads_lost < 0)
    if not known.any():
        return None
    reads_lost, repeats_lost = reads_lost[known], repeats_lost[known]
    return round(float((reads_lost @ repeats_lost / (reads_lost @ reads_lost)).clip(0, 3)), 3)


def _repeats(visits: Ints) -> tuple[int, float]:
    """Return the reads, and the mean number that a vehicle has in a window after its first."""
    return len(visits), len(visits) / max(int(np.count_nonzero(np.bincount(visits))), 1) - 1
