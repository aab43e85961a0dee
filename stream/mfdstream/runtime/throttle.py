"""Keep a warning, or a retry, from repeating too often."""

from mfdstream.runtime.clock import Clock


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
