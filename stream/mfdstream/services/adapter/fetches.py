"""Take records out of aiokafka as columns.

aiokafka builds a `ConsumerRecord` for each record, which costs more than parsing the record does.
Here it sees each of Kafka's record batches as one record, and still does its own checks of
checksums, positions and aborted transactions.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer.fetcher import FetchResult

from mfdstream.inputs.fields.arrow_values import RecordValues
from mfdvd.timebase import Ints

# Few enough for their objects to stay in the processor's cache.
_RECORDS_AT_ONCE = 500
# Headers that hold a schema's id, and what goes before each to make it the usual frame.
_ID_HEADERS = {
    "__value_schema_id": b"",
    "apicurio.value.globalId": b"\0",
    "apicurio.value.contentId": b"\0",
}


@dataclass(frozen=True)
class Records:
    """Some records of one partition, in order. A missing timestamp is 0 or less."""

    offsets: Ints
    timestamps_ms: Ints
    keys: Sequence[bytes | None] = field(repr=False)
    values: Sequence[bytes | None] = field(repr=False)

    @classmethod
    def of(cls, records: Sequence[Any], *, headers: bool = True, keys: bool = True) -> "Records":
        """With `headers`, a schema's id that is in one goes before the value.

        Without `keys`, all of those are None, which saves a tenth of the time.
        """
        values = [record.value for record in records]
        if headers:
            values = [
                v and _frame_of(record) + v for record, v in zip(records, values, strict=True)
            ]
        offsets = np.arange(len(records)) + (records[0].offset if records else 0)
        if records and offsets[-1] != records[-1].offset:  # Compaction or a transaction left gaps.
            offsets = np.array([record.offset for record in records], np.int64)
        no_keys = RecordValues(pa.nulls(len(records), pa.large_binary()))
        return cls(
            offsets,
            np.fromiter([record.timestamp or 0 for record in records], np.int64, len(records)),
            RecordValues.of([record.key for record in records]) if keys else no_keys,
            RecordValues.of(values),
        )

    @classmethod
    def join(cls, parts: Sequence["Records"]) -> "Records":
        return cls(
            np.concatenate([part.offsets for part in parts]),
            np.concatenate([part.timestamps_ms for part in parts]),
            RecordValues.join([part.keys for part in parts]),
            RecordValues.join([part.values for part in parts]),
        )

    def since(self, offset: int) -> "Records":
        rows = slice(int(self.offsets.searchsorted(offset)), None)
        return Records(
            self.offsets[rows], self.timestamps_ms[rows], self.keys[rows], self.values[rows]
        )

    def __len__(self) -> int:
        return len(self.values)


def fetch_columns(
    consumer: AIOKafkaConsumer, limits: Callable[[], tuple[int, int]], keyed_topic: str
) -> None:
    """From now on, this started consumer's list for a partition holds one `Records`, or nothing.

    Before each fetch it asks `limits` for how many milliseconds the broker may wait for more
    records, and how many bytes it may send of a partition. Only one topic's keys are kept.
    """
    fetcher = consumer._fetcher
    fetcher._records, make_requests = (
        _Fetched(fetcher._records, keyed_topic),
        fetcher._get_actions_per_node,
    )

    def with_the_limits(assignment: Any) -> Any:
        fetcher._fetch_max_wait_ms, fetcher._max_partition_fetch_bytes = limits()
        return make_requests(assignment)

    fetcher._get_actions_per_node = with_the_limits


def positions(consumer: AIOKafkaConsumer) -> tuple[object, Mapping[TopicPartition, int]]:
    """Return the assignment too. The public `position` waits for a partition that has no leader."""
    subscription = consumer._subscription.subscription
    if not (assignment := subscription and subscription.assignment):
        return None, {}
    states = {partition: assignment.state_value(partition) for partition in assignment.tps}
    return assignment, {
        p: state.position for p, state in states.items() if state.has_valid_position
    }


class _Fetched(dict[TopicPartition, Any]):
    """Where aiokafka keeps each partition's answer until it is asked for."""

    def __init__(self, earlier: Mapping[TopicPartition, Any], keyed_topic: str) -> None:
        self._keyed_topic = keyed_topic
        for partition, answer in earlier.items():
            self[partition] = answer

    def __setitem__(self, partition: TopicPartition, answer: Any) -> None:
        if isinstance(answer, FetchResult):
            reader = answer._partition_records
            reader._records = _WholeBatches(reader._records)
            reader._consumer_record = lambda _, batch: batch
            reader._records_iterator = _as_columns(
                reader._records_iterator,
                reader.next_fetch_offset,
                partition.topic == self._keyed_topic,
            )
        super().__setitem__(partition, answer)


def _as_columns(batches: Iterator["_WholeBatch"], start: int, keys: bool) -> Iterator[Records]:
    parts, records, headers = [], [], False
    for batch in batches:
        records += batch.records
        # A batch has one producer, so its first record tells whether headers need reading.
        if batch.records[0].headers and _frame_of(batch.records[0]):
            headers = True
        if len(records) >= _RECORDS_AT_ONCE:
            parts.append(Records.of(records, headers=headers, keys=keys))
            records = []
    whole = Records.join([*parts, Records.of(records, headers=headers, keys=keys)])
    # A record batch is sent whole, even if it begins before the offset that was asked for.
    if len(whole):
        yield whole.since(start) if whole.offsets[0] < start else whole


def _frame_of(record: Any) -> bytes:
    for name, value in getattr(record, "headers", ()):
        if value and name in _ID_HEADERS:
            return _ID_HEADERS[name] + bytes(value)
    return b""


class _WholeBatches:
    def __init__(self, batches: Any) -> None:
        self._batches, self.has_next = batches, batches.has_next

    def next_batch(self) -> "_WholeBatch":
        return _WholeBatch(self._batches.next_batch())


class _WholeBatch:
    """A record batch whose only record is itself, with the offset of its last."""

    def __init__(self, batch: Any) -> None:
        self._batch = batch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator["_WholeBatch"]:
        self.records = list(self._batch)
        if self.records:
            self.offset = self.records[-1].offset
            yield self

    def __next__(self) -> Any:
        """A transaction's marker is read as it is."""
        return next(self._batch)
