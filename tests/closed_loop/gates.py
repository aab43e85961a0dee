"""The queue outside the city."""

from collections import deque

# What all gates together pass when fully open, which is above the highest demand on them.
OPEN_PER_HOUR = 6000


class Gates:
    """First come, first served, so each gate's share of the flow follows its queue."""

    def __init__(self):
        self.queue = deque()
        self._part_of_a_turn = 0.0

    def admit(self, opening, seconds):
        """Return the trips that pass in this time. An opening of None holds nobody back."""
        count = len(self.queue)
        if opening is not None:
            allowed = self._part_of_a_turn + opening * OPEN_PER_HOUR * seconds / 3600
            turns, self._part_of_a_turn = divmod(allowed, 1)
            count = min(count, int(turns))
        return [self.queue.popleft() for _ in range(count)]
