"""The wall clock. Code that depends on it is handed a `Clock`, or the time itself."""

import time
from collections.abc import Callable

Clock = Callable[[], int]


def wall_ms() -> int:
    return time.time_ns() // 1_000_000


def steady_ms() -> int:
    """For measuring waits: it never jumps."""
    return time.monotonic_ns() // 1_000_000
