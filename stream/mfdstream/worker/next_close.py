"""How long a worker may rest before the next step can close.

A batch has a fixed cost, so taking a city's reads twenty times a second wastes most of a core's
time on it. But only the reads that take the watermark past a step's end are urgent. So the worker
works out when those will come, from the pace of event time. Until just before that, it lets reads
gather for a second at a time:

    fetches     |    |    |    |    |||||||||    |    |    |
    event time                 8:01:28    8:01:30, when the step that ends at 8:01 closes

A wrong guess costs a second of delay at most, and changes no result.
"""

from mfdstream.runtime.clock import Clock

SHORTEST_REST_MS, LONGEST_REST_MS = 40, 1000
# This long before a step can close, the closer fetches its input.
FETCH_AHEAD_MS = 2000
# Reads are often dated to the second.
_EARLY_MS = 1200
# Once the first partition has passed the time, the others are due at any moment.
PASSING_REST_MS, _PASSING_MS = 10, 400
# Input that comes this much faster than real time is a backfill, where large batches count most.
_BACKFILL_PACE = 30


class NextClose:
    """One thread notes, and any may ask."""

    def __init__(self, step_ms: int, grace_ms: int, clock: Clock) -> None:
        self._step_ms, self._grace_ms, self._clock = step_ms, grace_ms, clock
        self._lead_ms = self._seen_at_ms = self._due_at_ms = 0
        self._pace = 1.0

    def note(self, reached_ms: int, sealed_ms: int) -> None:
        """Take a partition's event time, and the end of the last step that is sealed."""
        if reached_ms > self._lead_ms:
            now_ms = self._clock()
            self._pace = max((reached_ms - self._lead_ms) / max(now_ms - self._seen_at_ms, 1), 1)
            self._lead_ms, self._seen_at_ms = reached_ms, now_ms
        ahead_ms = sealed_ms + self._step_ms + self._grace_ms - self._lead_ms
        is_known = sealed_ms and self._lead_ms
        self._due_at_ms = self._seen_at_ms + round(ahead_ms / self._pace) if is_known else 0

    def rest_ms(self) -> int:
        left_ms = self._due_at_ms - self._clock()
        if -_PASSING_MS < left_ms <= 0 and self._pace < _BACKFILL_PACE:
            return PASSING_REST_MS
        return min(max(left_ms - _EARLY_MS, SHORTEST_REST_MS), LONGEST_REST_MS)
