"""The values that the store holds in Redis. What they write is a stored format."""

from typing import NamedTuple

import orjson

from mfdstream.services.kafka import Partition
from mfdstream.worker.state.majority import Majority
from mfdstream.worker.state.partition_clock import PartitionClock

POSITION_PREFIX = "at:"
INPUT_LOST_UNTIL = "input_lost_until"
MODELS_TAG = "models_tag"
REAL_FROM = "real_from"


class Position(NamedTuple):
    """How far a partition has been stored."""

    offset: int = 0
    clock: PartitionClock = PartitionClock()
    # Kafka deleted records from before this time before we read them. While `lost_pending`, it is
    # the time of the discovery, which the times in the next batch replace.
    lost_until_ms: int = 0
    lost_pending: bool = False
    majority: Majority = Majority()

    @property
    def now_ms(self) -> int:
        """The partition's event time."""
        return min(self.clock.now_ms, self.majority.limit_ms)

    @property
    def front_ms(self) -> int:
        """The latest time that nothing contradicts."""
        limit_ms = self.majority.limit_ms if self.majority.is_disputed else self.clock.front_ms
        return min(self.clock.front_ms, limit_ms)

    @classmethod
    def parse(cls, stored: bytes) -> "Position":
        offset, clock, until_ms, pending, (cameras, *times_ms) = orjson.loads(stored)
        majority = Majority(tuple(map(tuple, cameras)), *times_ms)
        return cls(offset, PartitionClock(*clock), until_ms, pending, majority)

    def dump(self) -> str:
        return as_json(self)


class Progress(NamedTuple):
    """The last step that is sealed, the last that is dealt with, and the reads that wait."""

    sealed_ms: int
    caught_up_ms: int
    waiting_reads: int


class Bucket(NamedTuple):
    """Reads of step `own_ms` that count once step `due_ms` closes. Late, if the two differ."""

    due_ms: int
    own_ms: int

    @classmethod
    def parse(cls, stored: bytes) -> "Bucket":
        return cls(*map(int, stored.split(b":")))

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
    # Input from before this time may be missing or doubled, since a topic was made again.
    input_lost_until_ms: int = 0
    # The end of the first step with plates that were not simulated, or 0.
    real_from_ms: int = 0

    def lag(self, partition: Partition, end: int) -> int:
        return max(end - self.positions.get(partition, Position()).offset, 0)

    @property
    def lost_until_ms(self) -> int:
        return max(
            [self.input_lost_until_ms, *(own.lost_until_ms for own in self.positions.values())]
        )


def position_field(partition: Partition) -> str:
    return f"{POSITION_PREFIX}{partition.topic}:{partition.partition}"


def as_json(value: object) -> str:
    return orjson.dumps(value, default=list).decode()
