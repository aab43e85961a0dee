"""The early warnings: an overload is expected, and today is far from usual.

Each goes out once for an episode. That ends when its cause has been gone for the hold time.
"""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np

from mfdvd.output.message import Message
from mfdvd.timebase import MINUTE_MS, from_rfc3339

ExtraKind = Literal["overload_expected", "unusual"]

# Far from usual is outside the usual range by both this factor and this difference, for this long.
_FAR_FACTOR, _FAR_DIFFERENCE, LASTING_MS = 1.25, 0.1, 15 * MINUTE_MS


class Episode(ABC):
    """One region's, of one kind. It takes that region's leading messages in order."""

    def __init__(self, hold_ms: int) -> None:
        self._hold_ms = hold_ms
        self._seen_ms = self._cause_seen_ms = 0
        self._is_known = False

    def announced(self, window_end: str) -> None:
        self._seen_ms = self._cause_seen_ms = from_rfc3339(window_end)
        self._is_known = True

    def news(self, message: Message) -> str | None:
        """Return what to say, if this message begins an episode that nobody has heard of."""
        if (end_ms := from_rfc3339(message["window_end"])) <= self._seen_ms:
            return None
        self._seen_ms, words = end_ms, self._words(message, end_ms)
        if self._has_cause(message):
            self._cause_seen_ms = end_ms
        elif end_ms - self._cause_seen_ms >= self._hold_ms:
            self._is_known = False
        return None if self._is_known else words

    @abstractmethod
    def _has_cause(self, message: Message) -> bool: ...

    @abstractmethod
    def _words(self, message: Message, end_ms: int) -> str | None: ...


class OverloadExpected(Episode):
    def _has_cause(self, message: Message) -> bool:
        return message["minutes_to_critical"] is not None

    def _words(self, message: Message, end_ms: int) -> str | None:
        minutes = message["minutes_to_critical"]
        # An overload that has come needs no warning, and nor does one that hovers around 1.
        self._is_known |= minutes == 0
        if not minutes:
            return None
        earliest = earliest_minutes(message) or minutes
        sooner = f", and may do so in {earliest}" * (earliest < minutes)
        return (
            f"Warning: {message['region']} is expected to pass its tipping point in about "
            f"{minutes} minute{'s' * (minutes > 1)}{sooner}. "
            f"Its saturation is {message['saturation']:.2f}."
        )


class Unusual(Episode):
    _side, _since_ms = "", 0

    def _has_cause(self, message: Message) -> bool:
        return bool(_far_side(message))

    def _words(self, message: Message, end_ms: int) -> str | None:
        if (side := _far_side(message)) != self._side:
            self._side, self._since_ms = side, end_ms
        if not side or end_ms - self._since_ms < LASTING_MS:
            return None
        return (
            f"{message['region']} is far {side} than usual, at a saturation of "
            f"{message['saturation']:.2f} where {message['usual']:.2f} is usual."
        )


EPISODES: dict[ExtraKind, type[Episode]] = {
    "overload_expected": OverloadExpected,
    "unusual": Unusual,
}


def earliest_minutes(message: Message) -> int | None:
    """Return when the high end of the forecast reaches the tipping point, if that is expected."""
    minutes, level = message["minutes_to_critical"], message["saturation"]
    if not (minutes and level and (forecast := message["forecast"])):
        return minutes
    highs = np.maximum.accumulate([level, *(own["high"] for own in forecast.values())])
    soonest = np.interp(1, highs, [0, *map(int, forecast)], right=minutes)
    return min(math.ceil(soonest), minutes)


def _far_side(message: Message) -> str:
    level, low, high = message["saturation"], message["usual_low"], message["usual_high"]
    if level is None or low is None or high is None:
        return ""
    if level > max(high * _FAR_FACTOR, high + _FAR_DIFFERENCE):
        return "fuller"
    return "emptier" if level < min(low / _FAR_FACTOR, low - _FAR_DIFFERENCE) else ""
