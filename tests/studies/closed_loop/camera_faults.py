"""Cameras that miss vehicles, from an hour into the morning."""

import numpy as np

FROM_SECOND = 3600
# The share of the cameras that is struck, and the share of its vehicles that each then misses.
FAULTS = {None: (0, 0), "rain": (1, 0.3), "weak cameras": (0.3, 0.6), "dead cameras": (0.25, 1)}


class CameraFaults:
    def __init__(self, fault, cameras, seed):
        share, self._missed = FAULTS[fault]
        self._random = np.random.default_rng([seed, 2])
        self._struck = set(self._random.permutation(cameras)[: round(share * len(cameras))])

    def spoil(self, second, reads):
        if second < FROM_SECOND or not self._struck:
            return reads
        lucky = self._random.random(len(reads)) >= self._missed
        kept = zip(reads, lucky, strict=True)
        return [read for read, seen in kept if seen or read[1] not in self._struck]
