"""Bytewax, with a batch as its item. `--own-source` also leaves its Kafka connector out."""

import copy
import gc
import sys
from itertools import groupby
from operator import attrgetter

import bytewax.operators as op
from bytewax.connectors.kafka import KafkaSource
from bytewax.dataflow import Dataflow
from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition
from bytewax_flow import run
from confluent_kafka import OFFSET_BEGINNING, Consumer, Message, TopicPartition
from counting import RECORDS_AT_ONCE, SlidingCounts, sightings
from job import BROKER, FETCHING, PARTITIONS, SOURCE


class OwnPartition(StatefulSourcePartition):
    def __init__(self, partition, offset):
        self._partition, self._offset, self._at_once = partition, offset, 1
        config = {"bootstrap.servers": BROKER, "group.id": "unused", "enable.auto.commit": False}
        self._consumer = Consumer(config | FETCHING)
        self._consumer.assign([TopicPartition(SOURCE, partition, offset)])

    def next_batch(self):
        if not (records := self._consumer.consume(self._at_once, 0.001)):
            return []
        self._offset = records[-1].offset() + 1
        batch = sightings(self._partition, map(Message.value, records))
        self._at_once = RECORDS_AT_ONCE * len(records) // max(len(batch[2]), len(records))
        return [batch]

    def snapshot(self):
        return self._offset


class OwnSource(FixedPartitionedSource):
    def list_parts(self):
        return list(map(str, range(PARTITIONS)))

    def build_part(self, step_id, for_part, resume_state):
        return OwnPartition(int(for_part), resume_state or OFFSET_BEGINNING)


class Count(op.StatefulBatchLogic):
    def __init__(self, resumed):
        self._counts = resumed or SlidingCounts()

    def on_batch(self, batches):
        return [text for batch in batches for text in self._counts.add(*batch)], self.RETAIN

    def snapshot(self):
        return copy.deepcopy(self._counts)


def in_batches(records):
    for partition, own in groupby(records, attrgetter("partition")):
        yield sightings(partition, map(attrgetter("value"), own))


flow = Dataflow("volumes")
if "--own-source" in sys.argv:
    batches = op.input("read", flow, OwnSource())
else:
    source = KafkaSource([BROKER], [SOURCE], add_config=FETCHING, batch_size=RECORDS_AT_ONCE)
    batches = op.flat_map_batch("parse", op.input("read", flow, source), in_batches)
counted = op.stateful_batch("count", op.key_on("city", batches, lambda _: "city"), Count)
gc.freeze()
gc.set_threshold(200_000)
run(flow, op.key_rm("texts", counted))
