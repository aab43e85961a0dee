"""The watermark: the event time before which no more input is expected.

A step closes once the watermark passes its end. In steady traffic the watermark is the slowest
partition's clock, less the grace period. With a grace of 30 seconds:

    partition 0's clock   8:01:10   8:01:40   8:01:50
    partition 1's clock   8:00:50   8:01:20   8:01:35
    watermark             8:00:20   8:00:50   8:01:05   the step that ends at 8:01 closes

Three rules keep it moving without losing input:

- A partition of reads whose clock has stood for the idle time is passed over, but only once it is
  stored to its end. One that is merely behind is waited for. The watermark then follows the lead,
  which is the fastest partition's clock, as that was one idle time ago.
- Congestion and models come too seldom to have a clock. They must only be stored to their end.
- When no clock moves at all, event time runs on with the wall clock, so that a stop of all reads
  is published and flagged. Input that has been marked as final ends there instead.

Nothing here reads a clock or a server.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median_low

from mfdstream.services.kafka import Partition
from mfdstream.worker.state.values import Position

# A longer time between two looks means that we were held up, and the producers perhaps too.
_LONGEST_PAUSE_MS = 5000


@dataclass
class _PartitionWait:
    position: Position
    moved_at_ms: int
    # The partition's end offset, and the event time when that was read. Once it is stored up to
    # that offset, it holds nothing from before that time, which then becomes `cleared_ms`.
    target: tuple[int, int] | None = None
    cleared_ms: int = 0


class Watermark:
    """Call `look` at every turn, and `advance` when that shows that a step may be complete."""

    def __init__(self, reads_topic: str, grace_ms: int, idle_ms: int) -> None:
        self._reads_topic = reads_topic
        self._grace_ms = grace_ms
        self._idle_ms = idle_ms
        self._progress: dict[Partition, _PartitionWait] = {}
        self._positions: Mapping[Partition, Position] = {}
        # When each lead was first seen, back to the one of an idle time ago.
        self._leads: deque[tuple[int, int]] = deque()
        self._now_ms = self._began_ms = self._latest_ms = self._settled_ms = 0
        self._silent_from: tuple[int, int] | None = None
        self.lead_ms = 0
        self.waiting_for: Partition | None = None

    def look(self, positions: Mapping[Partition, Position], sealed_ms: int, now_ms: int) -> int:
        """Return where the watermark would be if no partition held it back."""
        clocks = [position.clock for position in positions.values() if position.clock.latest_ms]
        confirmed = [own.front_ms for own in positions.values() if own.clock.confirmed_ms]
        lead_ms = max(confirmed) if confirmed else median_low([c.latest_ms for c in clocks] or [0])

        self.lead_ms = lead_ms
        moved = not self._leads or self._leads[-1][1] != lead_ms
        if moved:
            self._leads.append((now_ms, lead_ms))
        if moved or now_ms - self._now_ms > _LONGEST_PAUSE_MS:
            self._silent_from = (now_ms + self._idle_ms, max(lead_ms, sealed_ms + self._grace_ms))
        self._began_ms = self._began_ms or now_ms
        self._positions, self._now_ms = positions, now_ms
        while len(self._leads) > 1 and self._leads[1][0] <= now_ms - self._idle_ms:
            self._leads.popleft()
        seen_at_ms, earlier_ms = self._leads[0]
        # The earlier lead, since a quiet partition's part of the newest reads may be on the way.
        self._settled_ms = min(earlier_ms, lead_ms) if seen_at_ms <= now_ms - self._idle_ms else 0

        ended = any(clock.final and clock.confirmed_ms >= lead_ms for clock in clocks)
        if self._silent_from and lead_ms and not ended and now_ms > self._silent_from[0]:
            self._settled_ms = self._silent_from[1] + now_ms - self._silent_from[0]
        self._latest_ms = max(lead_ms, self._settled_ms, *(p.now_ms for p in positions.values()), 0)
        return self._latest_ms - self._grace_ms

    def advance(self, ends: Mapping[Partition, int]) -> int:
        """`ends` has every input partition, and must have been read after the last `look`."""
        reached_ms = {}
        for partition, end in ends.items():
            position = self._positions.get(partition, Position())
            progress = self._progress.get(partition)
            if progress is None or position.offset < progress.position.offset:
                since_ms = self._now_ms if position.clock.latest_ms or progress else self._began_ms
                progress = self._progress[partition] = _PartitionWait(position, since_ms)
            if position.now_ms != progress.position.now_ms:
                progress.moved_at_ms, progress.target, progress.cleared_ms = self._now_ms, None, 0
            progress.position = position

            if partition.topic != self._reads_topic:
                self._clear(progress, end, self._latest_ms)
            elif self._now_ms - progress.moved_at_ms >= self._idle_ms:
                self._clear(progress, end, self._settled_ms)
            reached_ms[partition] = max(progress.cleared_ms, position.now_ms)
        self.waiting_for = min(reached_ms, key=reached_ms.__getitem__)
        return reached_ms[self.waiting_for] - self._grace_ms

    @staticmethod
    def _clear(progress: _PartitionWait, end: int, lead_ms: int) -> None:
        # A target stays until it is met, or a partition always a little behind would never clear.
        if progress.target is None or progress.position.offset >= end:
            progress.target = (end, lead_ms)
        if progress.position.offset >= progress.target[0]:
            progress.cleared_ms, progress.target = progress.target[1], None
