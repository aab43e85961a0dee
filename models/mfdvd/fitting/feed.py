"""Learn each segment's part in the region's congestion."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mfdvd.fitting.options import LOAD_MS, FitError
from mfdvd.model import CongestionKind, Scale, SegmentSet
from mfdvd.paper.delay import (
    FOREVER_MS,
    HOLD_MS,
    STATUS_BOUNDS,
    STATUS_SLOWDOWNS,
    UNITS,
    SampleHistory,
    in_runs,
)
from mfdvd.saturation import jam_slowdown
from mfdvd.sensors.feed import SCALE_INDICES, FeedModel, scaled, surely_indices, surely_statuses
from mfdvd.sensors.feed_faults import STILL_MS, still_samples, usual_shares
from mfdvd.timebase import Floats, Ints

_MIXED_FROM_SHARE = 0.05
# A road that history never saw jam still says a little about the region.
_LEAST_GAIN = 0.05
# Draws a gain towards 1 where a segment has few samples, or the region's slowdown hardly moves.
_PRIOR_WEIGHT = 0.1


@dataclass(frozen=True)
class FeedFit:
    model: FeedModel
    # The segments that a table of lengths lacks.
    without_length: list[str]


def kind_of(samples: SampleHistory) -> CongestionKind:
    statuses, indices = np.sum(
        [(surely_statuses(p).sum(), surely_indices(p).sum()) for p in samples.pieces()], axis=0
    )
    if min(statuses, indices) > _MIXED_FROM_SHARE * (statuses + indices):
        return "mixed"
    return "status" if statuses > indices else "index"


def learn_feed(
    samples: SampleHistory, starts_ms: Ints, lengths: Mapping[str, float] | None
) -> FeedFit | None:
    """None if no sample tells of the 10-minute windows with these starts."""
    kind, names = kind_of(samples), samples.names
    counts = np.sum([piece.segments.counts() for piece in samples.pieces()], axis=0)
    given = np.array([(lengths or {}).get(name, np.nan) for name in names])
    known, used = ~np.isnan(given) & (counts > 0), counts > 0
    if lengths and not known.any():
        example = names[int(used.argmax())]
        raise FitError(f"the links name none of the congestion's segments, such as {example!r}")
    weights = np.where(known, given, np.median(given[known]) if lengths else 1) * used
    weights /= weights.sum()
    runs = in_runs(samples, starts_ms + LOAD_MS - STILL_MS, starts_ms + LOAD_MS)
    moving = np.concatenate([still_samples(near, ends) < 0 for near, _, ends in runs])
    scale = _scale(samples, weights)
    segments = _segments(samples, starts_ms[moving | ~moving.any()], scale, kind, weights)
    missing = sorted(names[at] for at in np.flatnonzero(used & ~known).tolist()) if lengths else []
    if segments is None:
        return None
    model = FeedModel(segments, scale, kind, usual_shares(samples))
    return FeedFit(model, missing)


def _scale(samples: SampleHistory, weights: Floats) -> Scale:
    """Let the first and the last status stand for the mean of the indices in their bands."""
    totals = np.array([[STATUS_SLOWDOWNS[0], STATUS_SLOWDOWNS[-1]], [1, 1]]) * 1e-9
    for piece in samples.pieces():
        values, own = piece.slowdown, piece.segments.codes
        for band, inside in enumerate(
            (piece.index < STATUS_BOUNDS[0], piece.index >= STATUS_BOUNDS[-1])
        ):
            shares = weights[own] * (inside & ~surely_statuses(piece))
            totals[:, band] += shares @ values, shares.sum()
    free, heavy = (totals[0] / totals[1]).round(4).tolist()
    return Scale(slowdowns=list(SCALE_INDICES), free=free, heavy=heavy)


def _segments(
    samples: SampleHistory, starts_ms: Ints, scale: Scale, kind: CongestionKind, weights: Floats
) -> SegmentSet | None:
    """Learn how each segment's slowdown follows that of its region."""
    totals, windows, names = np.zeros((6, 1)), 0, samples.names
    for near, starts, ends in in_runs(samples, starts_ms, starts_ms + LOAD_MS):
        within = near.between(starts[0] - HOLD_MS, ends[-1] + HOLD_MS)
        within = replace(within, slowdown=scaled(within, scale, kind))
        total, held_ms = within.slowdowns(starts, ends, FOREVER_MS)
        told = held_ms.any(axis=1)
        own = total[told] / np.maximum(held_ms[told], 1) / UNITS
        totals = totals + _sums(own, held_ms[told] / LOAD_MS, weights)
        windows += int(told.sum())
    if not windows:
        return None
    seen = sorted(np.flatnonzero(totals[0]).tolist(), key=names.__getitem__)
    presence, count, regional, own, regional_squared, product = totals[:, seen]
    weights = weights[seen] / weights[seen].mean()

    centre, level = regional / count, own / count
    gain = (product - centre * own + _PRIOR_WEIGHT) / (
        regional_squared - centre * regional + _PRIOR_WEIGHT
    )
    gain = np.maximum(gain, _LEAST_GAIN)
    gain /= (weights * gain).mean()
    base = level - gain * centre
    return SegmentSet(
        names=[names[code] for code in seen],
        base=(base - (weights * base).mean()).round(4).tolist(),
        gain=np.maximum(gain.round(4), 1e-4).tolist(),
        presence=np.maximum((presence / windows).round(4), 1e-4).tolist(),
        weight=np.maximum(weights.round(4), 1e-4).tolist(),
    )


def _sums(own: Floats, present: Floats, weights: Floats) -> Floats:
    """Some windows' part in each segment's regression on the region's slowdown."""
    regional = ((own * present) @ weights / (present @ weights))[:, None]
    # In gridlock the indices sit at their cap, which would flatten every line.
    counted = present * np.where(regional < jam_slowdown([]), 1, 1e-6)
    terms = (1, regional, own, regional**2, regional * own)
    sums: Floats = np.sum([present, *(counted * term for term in terms)], axis=1)
    return sums
