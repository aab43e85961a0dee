"""What the congestion samples say of a region's windows. It depends on no earlier step."""

import math
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from mfdvd.measuring.layout import Region, Span, Spans
from mfdvd.paper.delay import HeldSamples
from mfdvd.sensors.feed import Slowdown, of_other_kind
from mfdvd.sensors.feed_faults import is_off_scale, still_samples
from mfdvd.timebase import MINUTE_MS, Ints

FRESH_MS = 15 * MINUTE_MS


class WindowDelay(NamedTuple):
    """`slowdowns` has one for each of the window's parts, or none at all."""

    delay: float | None
    segments: int
    slowdowns: Sequence[float]


class FeedState(NamedTuple):
    """The congestion feed at a step's end."""

    # Of the newest sample.
    age_ms: int = 0
    # It sends indices where the model was fitted on statuses, or the reverse.
    other_kind: bool = False
    # If it has been repeating itself: how many of those samples are above free flow. Otherwise -1.
    still: int = -1
    # Its values do not look like those that the model was fitted on.
    off_scale: bool = False
    # Whether the model was fitted with a feed at all.
    modelled: bool = True
    # That of the step itself, where the model has segments and enough of them report.
    slowdown: float | None = None

    @property
    def usable_slowdown(self) -> float | None:
        return None if self.off_scale else self.slowdown

    @property
    def is_idle(self) -> bool:
        return self.still >= 0 or self.age_ms > FRESH_MS


class StepDelays(NamedTuple):
    jammed: bool
    feed: FeedState
    windows: Sequence[WindowDelay]


class Delays:
    def __init__(self, region: Region, spans: Spans) -> None:
        self._jam_slowdown, self._feed = region.jam_slowdown, region.feed
        self._slowdown = Slowdown(region.feed) if region.feed else None
        self._step = spans.all[spans.step]
        self._wholes = [spans.all[whole] for whole in spans.wholes]
        self._parts = [[spans.all[part] for part in parts] for parts in spans.parts]
        self._prepared: tuple[HeldSamples, int, StepDelays] | None = None

    def prepare(self, samples: HeldSamples, end_ms: int) -> None:
        self._prepared = samples, end_ms, next(self.at(samples, np.array([end_ms])))

    def at(self, samples: HeldSamples, ends_ms: Ints) -> Iterator[StepDelays]:
        """Yield what is known at the end of each of these steps."""
        if self._prepared:
            their_samples, end_ms, prepared = self._prepared
            if their_samples is samples and ends_ms.tolist() == [end_ms]:
                return iter([prepared])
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
        ages_ms = samples.ages_ms(ends_ms)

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
            windows.append([_window(*row) for row in zip(*columns, strict=True)])
        jammed = slowdowns.get(step, delays[-1]) >= self._jam_slowdown
        kind = self._feed.kind if self._feed else None
        others = of_other_kind(samples, kind, ends_ms)
        still = still_samples(samples, ends_ms) if kind else np.full(len(ends_ms), -1)
        # With no model of the feed, any share of high or low indices may be its usual one.
        odd = is_off_scale(
            samples, (self._feed.off_scale or (0, 0)) if self._feed else (1, 1), ends_ms
        )
        states = (column.tolist() for column in (ages_ms, others, still, odd))
        newest = slowdowns[step].tolist() if slowdowns else [math.nan] * len(ends_ms)
        newest = [None if math.isnan(slowdown) else slowdown for slowdown in newest]
        feeds = map(FeedState, *states, repeat(self._feed is not None), newest)
        return map(StepDelays, jammed.tolist(), feeds, zip(*windows, strict=True))


def _window(delay: float, segments: int, slowdowns: list[float]) -> WindowDelay:
    known = [] if math.isnan(slowdowns[0]) or not segments else slowdowns
    return WindowDelay(delay if segments else None, segments, known)


def _placed(spans: Sequence[Span], ends_ms: Ints) -> tuple[Ints, Ints]:
    """Return the starts and the ends of each span at each step."""
    starts_ms, until_ms = (np.array(spans).T[:, :, None] + ends_ms).reshape(2, -1)
    return starts_ms, until_ms
