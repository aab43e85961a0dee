"""The clocks, and a throttle that goes by one. Other code is handed a `Clock`, or the time."""

import time
from collections.abc import Callable

Clock = Callable[[], int]


def wall_ms() -> int:
    return time.time_ns() // 1_000_000


def steady_ms() -> int:
    """For measuring waits: it never jumps."""
    return time.monotonic_ns() // 1_000_000


class Throttle:
    """Lets each thing be said at most once in a while."""

    def __init__(self, clock: Clock, every_ms: int) -> None:
        self._clock, self._every_ms = clock, every_ms
        self._said_ms: dict[str, int] = {}

    def due(self, about: str) -> bool:
        now_ms = self._clock()
        if due := about not in self._said_ms or now_ms - self._said_ms[about] >= self._every_ms:
            self._said_ms[about] = now_ms
        return due
