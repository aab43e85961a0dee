"""The values that the store holds in Redis. Their fields are a stored format."""

from dataclasses import dataclass, field
from typing import NamedTuple

import orjson

from mfdstream.kafka import Partition
from mfdstream.worker.partition_clock import PartitionClock
from mfdvd.message import States
from mfdvd.outages import Silences
from mfdvd.steps import Timeline


class Position(NamedTuple):
    """How far a partition has been stored."""

    offset: int = 0
    clock: PartitionClock = PartitionClock()
    # Records from before this time were deleted unread. Pending, until the next tells how long ago.
    lost_until_ms: int = 0
    lost_pending: bool = False

    @classmethod
    def parse(cls, stored: bytes) -> "Position":
        offset, clock, *loss = orjson.loads(stored)
        return cls(offset, PartitionClock(*clock), *loss)


class Progress(NamedTuple):
    """The last step that is sealed, the last that is dealt with, and the reads that wait."""

    sealed_ms: int
    caught_up_ms: int
    waiting_reads: int


@dataclass
class Cursor:
    """How far the output has come."""

    timeline: Timeline = field(default_factory=Timeline)
    states: States = field(default_factory=dict)
    silences: dict[str, Silences] = field(default_factory=dict)


class Bucket(NamedTuple):
    """Reads of step `own_ms` that count once step `due_ms` closes. Late, if the two differ."""

    due_ms: int
    own_ms: int

    @property
    def late(self) -> bool:
        return self.due_ms > self.own_ms

    def __str__(self) -> str:
        return f"{self.due_ms}:{self.own_ms}"


class Snapshot(NamedTuple):
    positions: dict[Partition, Position]
    sealed_ms: int
    # The steps that end in this span, its start apart, were sealed by the wall clock.
    overdue_ms: tuple[int, int]

    def unread(self, partition: Partition, end: int) -> int:
        return max(end - self.positions.get(partition, Position()).offset, 0)

    @property
    def lost_until_ms(self) -> int:
        return max((position.lost_until_ms for position in self.positions.values()), default=0)
