"""A congestion sample as Redis holds it: a JSON list that begins with its time.

    [time, index, slowdown, segment]
    [time, null, null, segment, is_speed, amount, unit]   a speed or travel time with no free flow
    [time, null, null, segment]                           a status code that is not on the scale

The closer applies the free flow, so a sample counts whether or not the model came before it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import orjson

from mfdvd.labels import Labels
from mfdvd.model import FreeFlow
from mfdvd.paper.delay import AMONG_OTHER_CODES, HOLD_MS, HeldSamples
from mfdvd.sensors.free_flow import Amounts, indices_of
from mfdvd.timebase import Floats, Ints

Entry = Sequence[object]

# With this share of a feed's codes off the scale, the others are not on it either.
_MANY_OTHER_CODES = 0.1


def of_samples(
    segments: Labels, times_ms: Ints, index: Floats, slowdown: Floats
) -> Iterator[Entry]:
    return zip(*(column.tolist() for column in (times_ms, index, slowdown, segments)), strict=True)


def of_amounts(times_ms: Ints, amounts: Amounts) -> Iterator[Entry]:
    rows = zip(*(column.tolist() for column in (times_ms, *amounts)), strict=True)
    return ((time_ms, None, None, *rest) for time_ms, *rest in rows)


def of_other_codes(segments: Labels, times_ms: Ints) -> Iterator[Entry]:
    rows = zip(times_ms.tolist(), segments.tolist(), strict=True)
    return ((time_ms, None, None, segment) for time_ms, segment in rows)


def held(
    stored: Sequence[bytes], free_flow: FreeFlow, end_ms: int
) -> tuple[HeldSamples, Sequence[str]]:
    """Return the samples, and the segments that were left out for want of a free flow."""
    entries = orjson.loads(b"[" + b",".join(stored) + b"]")
    times_ms = np.array([entry[0] for entry in entries], np.int64)
    index, slowdown = (np.array([entry[at] for entry in entries], float) for at in (1, 2))
    segments = Labels.of([entry[3] for entry in entries])
    lacking = np.array([len(entry) > 4 for entry in entries], bool)
    if lacking.any():
        is_speed, amounts, units = np.array([e[4:] for e in entries if len(e) > 4], float).T
        given = Amounts(segments.take(lacking), is_speed > 0, amounts, units)
        index[lacking] = slowdown[lacking] = indices_of(given, free_flow)
    known, recent = np.isfinite(index), times_ms >= end_ms - HOLD_MS
    samples = HeldSamples.of(segments.take(known), times_ms[known], index[known], slowdown[known])
    if (recent & ~known & ~lacking).sum() > _MANY_OTHER_CODES * recent.sum():
        samples = replace(samples, off_scale=np.full(len(samples.times_ms), AMONG_OTHER_CODES))
    return samples, segments.take(lacking & ~known).used().names
