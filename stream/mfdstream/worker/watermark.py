"""When a step may close. Nothing here reads a clock or a server."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median_low

from mfdstream.kafka import Partition
from mfdstream.worker.state import Position

# A longer time between two looks means that we were held up, and the producers perhaps too.
_LONGEST_LOOK_AWAY_MS = 5000


@dataclass
class _Watch:
    position: Position
    moved_at_ms: int
    # Once the partition is stored up to an offset, it has nothing from before a time.
    pledge: tuple[int, int] | None = None
    cleared_ms: int = 0


class Watermark:
    """The event time before which no more input is expected, across all partitions.

    A partition of reads holds it back to its own clock, until it is both silent and stored to its
    end. Other partitions have no clock worth waiting for, and must only be stored to their end.
    When no clock moves at all, the wall clock takes over.
    """

    def __init__(self, reads_topic: str, grace_ms: int, idle_ms: int) -> None:
        self._reads_topic = reads_topic
        self._grace_ms = grace_ms
        self._idle_ms = idle_ms
        self._watches: dict[Partition, _Watch] = {}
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
        witnessed = [clock.front_ms for clock in clocks if clock.confirmed_ms]
        lead_ms = max(witnessed) if witnessed else median_low([c.latest_ms for c in clocks] or [0])

        self.lead_ms = lead_ms
        moved = not self._leads or self._leads[-1][1] != lead_ms
        if moved:
            self._leads.append((now_ms, lead_ms))
        if moved or now_ms - self._now_ms > _LONGEST_LOOK_AWAY_MS:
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
        self._latest_ms = max(lead_ms, self._settled_ms, *(clock.now_ms for clock in clocks))
        return self._latest_ms - self._grace_ms

    def advance(self, ends: Mapping[Partition, int]) -> int:
        """`ends` has every input partition, and must have been read after the last `look`."""
        reached_ms = {}
        for partition, end in ends.items():
            position = self._positions.get(partition, Position())
            watch = self._watches.get(partition)
            if watch is None or position.offset < watch.position.offset:
                since_ms = self._now_ms if position.clock.latest_ms or watch else self._began_ms
                watch = self._watches[partition] = _Watch(position, since_ms)
            if position.clock.now_ms != watch.position.clock.now_ms:
                watch.moved_at_ms, watch.pledge, watch.cleared_ms = self._now_ms, None, 0
            watch.position = position

            if partition.topic != self._reads_topic:
                self._clear(watch, end, self._latest_ms)
            elif self._now_ms - watch.moved_at_ms >= self._idle_ms:
                self._clear(watch, end, self._settled_ms)
            reached_ms[partition] = max(watch.cleared_ms, position.clock.now_ms)
        self.waiting_for = min(reached_ms, key=reached_ms.__getitem__)
        return reached_ms[self.waiting_for] - self._grace_ms

    @staticmethod
    def _clear(watch: _Watch, end: int, lead_ms: int) -> None:
        # An open pledge is kept, or a partition that never quite catches up would never clear.
        if watch.pledge is None or watch.position.offset >= end:
            watch.pledge = (end, lead_ms)
        if watch.position.offset >= watch.pledge[0]:
            watch.cleared_ms, watch.pledge = watch.pledge[1], None
