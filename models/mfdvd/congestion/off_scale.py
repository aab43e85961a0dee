"""Notice a feed whose values are not on the scale that the model was fitted on."""

import numpy as np

from mfdvd.congestion.samples import (
    ABOVE,
    AMONG_OTHER_CODES,
    FAR_BELOW,
    HOLD_MS,
    HeldSamples,
    SampleHistory,
)
from mfdvd.timebase import Ints, Mask

_FEWEST_SAMPLES = 5
# A share is odd once it exceeds twice the history's by this much. A true gridlock has many above.
_MARGINS = {FAR_BELOW: 0.2, ABOVE: 0.7, AMONG_OTHER_CODES: 0.0}


def usual_shares(samples: SampleHistory) -> tuple[float, float]:
    """Return the shares of a history that lie far below 1, and above 10."""
    counts = np.sum([np.bincount(p.off_scale, minlength=3) for p in samples.pieces()], axis=0)
    shares = (counts / counts.sum()).round(4).tolist()
    return shares[FAR_BELOW], shares[ABOVE]


def is_off_scale(samples: HeldSamples, usual: tuple[float, float], now_ms: Ints) -> Mask:
    """Judge, at each time, the samples of the half hour before."""
    near = samples.between(now_ms.min() - HOLD_MS, now_ms.max())
    odd = np.zeros(len(now_ms), bool)
    if near.off_scale.any():
        first, after = near.times_ms.searchsorted([now_ms - HOLD_MS, now_ms])
        for (how, margin), share in zip(_MARGINS.items(), (*usual, 0), strict=True):
            so_far = np.append(0, (near.off_scale == how).cumsum())
            count = so_far[after] - so_far[first]
            odd |= (count > (2 * share + margin) * (after - first)) & (count >= _FEWEST_SAMPLES)
    return odd
