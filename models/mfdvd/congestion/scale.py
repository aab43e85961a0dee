"""From a congestion sample to the slowdown that it stands for, and between indices and statuses.

A model's scale is a table of slowdowns at five indices, with straight lines between them.
"""

import numpy as np

from mfdvd.congestion.samples import HOLD_MS, STATUS_BOUNDS, STATUS_SLOWDOWNS, HeldSamples
from mfdvd.model import CongestionKind, Scale
from mfdvd.timebase import Floats, Ints, Mask

SCALE_INDICES = (1.0, 1.75, 3.0, 7.0, 10.0)


def scaled(samples: HeldSamples, scale: Scale, fitted_on: CongestionKind | None) -> Floats:
    """Return each sample's slowdown. One of the other kind is first turned into the model's."""
    values = samples.slowdown
    if fitted_on == "status":
        values = np.array(STATUS_SLOWDOWNS)[np.digitize(values, STATUS_BOUNDS)]
    slowdowns: Floats = np.interp(values, SCALE_INDICES, scale.slowdowns)
    if fitted_on != "status":
        statuses = surely_statuses(samples)
        slowdowns[statuses & (values == STATUS_SLOWDOWNS[0])] = scale.free
        slowdowns[statuses & (values == STATUS_SLOWDOWNS[-1])] = scale.heavy
    return slowdowns


def surely_statuses(samples: HeldSamples) -> Mask:
    """The two middle statuses may look just like an index. The first and the last never do."""
    differ: Mask = samples.index != samples.slowdown
    return differ


def surely_indices(samples: HeldSamples) -> Mask:
    return ~surely_statuses(samples) & ~np.isin(samples.index, STATUS_SLOWDOWNS[1:-1])


def of_other_kind(samples: HeldSamples, fitted_on: CongestionKind | None, now_ms: Ints) -> Mask:
    """Return whether, at each time, over a tenth of the recent samples are of the other kind."""
    if fitted_on not in ("index", "status"):
        return np.zeros(len(now_ms), bool)
    near = samples.between(now_ms.min() - HOLD_MS, now_ms.max())
    others = surely_statuses(near) if fitted_on == "index" else surely_indices(near)
    so_far = np.append(0, others.cumsum())
    first, after = near.times_ms.searchsorted([now_ms - HOLD_MS, now_ms])
    many: Mask = 10 * (so_far[after] - so_far[first]) > after - first
    return many
