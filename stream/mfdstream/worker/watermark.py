"""Event time: when a read is late, and when a step may close.

Nothing here reads a clock or a server. The times and offsets are handed in.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mfdstream.kafka import Partition
from mfdstream.worker.store import Position
from mfdvd.timebase import MINUTE_MS, Ints, step_end

# Clocks differ a little. A read dated further than this after its arrival has a wrong one.
CLOCK_TOLERANCE_MS = MINUTE_MS


def clock_readings(times_ms: Ints, arrived_ms: Ints) -> Ints:
    """Return the time that each read proves has come, or 0 if it proves nothing.

    No read can vouch for a time after its own arrival, so a fast camera makes no other late.
    """
    plausible = times_ms <= arrived_ms + CLOCK_TOLERANCE_MS
    return np.where(plausible, np.minimum(times_ms, arrived_ms), 0)


def first_open_steps(clock_ms: int, readings_ms: Ints, step_ms: int, grace_ms: int) -> Ints:
    """Return the first step that the partition still held open when each of its items came.

    This depends only on the order of offsets, not on where batches begin or who reads them.
    """
    before_ms = np.maximum.accumulate(np.append(clock_ms, readings_ms))[:-1]
    return step_end(before_ms - grace_ms, step_ms)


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
    """

    def __init__(self, reads_topic: str, grace_ms: int, idle_ms: int) -> None:
        self._reads_topic = reads_topic
        self._grace_ms = grace_ms
        self._idle_ms = idle_ms
        self._watches: dict[Partition, _Watch] = {}
        self._leads: deque[tuple[int, int]] = deque()

    def at_most(self, positions: Mapping[Partition, Position]) -> int:
        """Where the watermark would be if no partition held it back."""
        return self._lead(positions) - self._grace_ms

    def advance(
        self, positions: Mapping[Partition, Position], ends: Mapping[Partition, int], now_ms: int
    ) -> int:
        """`ends` has every input partition, and must have been read after `positions`."""
        lead_ms = self._lead(positions)
        earlier_lead_ms = self._lead_one_idle_time_ago(lead_ms, now_ms)
        reached_ms = []
        for partition, end in ends.items():
            position = positions.get(partition, Position())
            has_clock = partition.topic == self._reads_topic
            watch = self._watches.get(partition)
            if watch is None or position.offset < watch.position.offset:
                watch = self._watches[partition] = _Watch(position, now_ms)
            if position.clock_ms != watch.position.clock_ms:
                watch.moved_at_ms, watch.pledge = now_ms, None
            watch.position = position

            if not has_clock:
                self._clear(watch, end, lead_ms)
            elif now_ms - watch.moved_at_ms >= self._idle_ms:
                # The earlier lead, since its part of the newest reads may still be on the way.
                self._clear(watch, end, earlier_lead_ms)
            reached_ms.append(max(watch.cleared_ms, position.clock_ms))
        return min(reached_ms) - self._grace_ms

    @staticmethod
    def _clear(watch: _Watch, end: int, lead_ms: int) -> None:
        # An open pledge is kept, or a partition that never quite catches up would never clear.
        if watch.pledge is None or watch.position.offset >= end:
            watch.pledge = (end, lead_ms)
        if watch.position.offset >= watch.pledge[0]:
            watch.cleared_ms, watch.pledge = watch.pledge[1], None

    def _lead(self, positions: Mapping[Partition, Position]) -> int:
        return max((position.clock_ms for position in positions.values()), default=0)

    def _lead_one_idle_time_ago(self, lead_ms: int, now_ms: int) -> int:
        self._leads.append((now_ms, lead_ms))
        then_ms = now_ms - self._idle_ms
        while len(self._leads) > 1 and self._leads[1][0] <= then_ms:
            self._leads.popleft()
        seen_at_ms, earlier_ms = self._leads[0]
        return earlier_ms if seen_at_ms <= then_ms else 0
