"""What the congestion samples say of a region's windows. It depends on no earlier step."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mfdvd.congestion.samples import HeldSamples
from mfdvd.congestion.slowdown import Slowdown
from mfdvd.measuring.layout import Layout, Region
from mfdvd.timebase import MINUTE_MS, Ints

_PART_MS, _MOST_PARTS = 10 * MINUTE_MS, 6

Span = tuple[int, int]


class WindowDelay(NamedTuple):
    """`parts` are spans, counted from the window's start, with their slowdowns."""

    delay: float | None
    segments: int
    parts: Sequence[tuple[Span, float]]


class StepDelays(NamedTuple):
    jammed: bool
    # Of the newest sample.
    age_ms: int
    windows: Sequence[WindowDelay]


class Delays:
    def __init__(self, region: Region, layout: Layout) -> None:
        self._jam_slowdown = region.jam_slowdown
        self._slowdown = Slowdown(region.segment_set) if region.segment_set else None
        lengths_ms = [minutes * MINUTE_MS for minutes in layout.window_minutes]
        self._cuts = [_cut(length_ms, layout.step_ms) for length_ms in lengths_ms]
        # These spans are counted from the step's end, so that windows can share them.
        self._step = (-layout.step_ms, 0)
        self._wholes = [(-length_ms, 0) for length_ms in lengths_ms]
        self._parts = [
            [(since_ms - length_ms, until_ms - length_ms) for since_ms, until_ms in cuts]
            for length_ms, cuts in zip(lengths_ms, self._cuts, strict=True)
        ]

    def at(self, samples: HeldSamples, ends_ms: Ints) -> Iterator[StepDelays]:
        """Yield what is known at the end of each of these steps."""
        step, wholes, parts = self._step, self._wholes, self._parts
        spans = wholes if self._slowdown else [*wholes, step]
        delays, segments = (
            values.reshape(len(spans), -1) for values in samples.delays(*_placed(spans, ends_ms))
        )
        slowdowns = {}
        if self._slowdown:
            spans = sorted({step, *wholes}.union(*parts))
            known_ms = np.tile(ends_ms, len(spans))
            found = self._slowdown.over(samples, *_placed(spans, ends_ms), known_ms)
            slowdowns = dict(zip(spans, found.reshape(len(spans), -1), strict=True))

        windows = []
        for at, whole in enumerate(wholes):
            by_part = np.full((len(ends_ms), 1), np.nan)
            if slowdowns:
                # An earlier part can borrow the window's slowdown, but the present cannot.
                by_part = np.stack([slowdowns[part] for part in parts[at]], axis=1)
                unknown = np.isnan(slowdowns[whole] + by_part[:, -1])
                by_part = np.where(np.isnan(by_part), slowdowns[whole][:, None], by_part)
                by_part[unknown] = np.nan
            columns = (delays[at].tolist(), segments[at].tolist(), by_part.tolist())
            windows.append([_window(self._cuts[at], *row) for row in zip(*columns, strict=True)])
        jammed = slowdowns.get(step, delays[-1]) >= self._jam_slowdown
        by_step = zip(*windows, strict=True)
        return map(StepDelays, jammed.tolist(), samples.ages_ms(ends_ms).tolist(), by_step)


def _window(parts: list[Span], delay: float, segments: int, slowdowns: list[float]) -> WindowDelay:
    known = [] if math.isnan(slowdowns[0]) else list(zip(parts, slowdowns, strict=True))
    return WindowDelay(delay if segments else None, segments, known)


def _cut(length_ms: int, step_ms: int) -> list[Span]:
    steps = length_ms // step_ms
    count = max(min(_MOST_PARTS, length_ms // _PART_MS, steps), 1)
    return list(pairwise(steps * n // count * step_ms for n in range(count + 1)))


def _placed(spans: Sequence[Span], ends_ms: Ints) -> tuple[Ints, Ints]:
    """Return the starts and the ends of each span at each step."""
    starts_ms, until_ms = (np.array(spans).T[:, :, None] + ends_ms).reshape(2, -1)
    return starts_ms, until_ms
