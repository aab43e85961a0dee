"""The queue outside the city."""

from collections import deque

# What all gates together pass when fully open, which is above the highest demand on them.
OPEN_PER_HOUR = 6000
# Unused turns keep for this long, as within a signal's cycle. Otherwise a chance cluster of trips
# would wait a few seconds at an open gate, and that alone changes how a whole morning goes.
_KEPT_SECONDS = 30


class Gates:
    """First come, first served, so each gate's share of the flow follows its queue."""

    def __init__(self):
        self.queue = deque()
        self._turns = 0.0

    def admit(self, opening, seconds):
        """Return the trips that pass in this time. An opening of None holds nobody back."""
        count = len(self.queue)
        if opening is not None:
            per_second = opening * OPEN_PER_HOUR / 3600
            self._turns = min(self._turns, per_second * _KEPT_SECONDS) + per_second * seconds
            count = min(count, int(self._turns))
            self._turns -= count
        return [self.queue.popleft() for _ in range(count)]
