"""Quix Streams, with undecoded records going straight to a sink that counts them in batches.

Its stores serialise a value on every change, so the count is kept in memory and is not durable.
"""

import gc
from collections import defaultdict

from counting import RECORDS_AT_ONCE, SlidingCounts, sightings
from job import BROKER, FETCHING, FOLDER, SINK, SOURCE
from quixstreams import Application
from quixstreams.sinks import BaseSink

READ_BYTES = 70


class Count(BaseSink):
    def __init__(self, producer):
        super().__init__()
        self._producer, self._counts = producer, SlidingCounts()
        self._values = defaultdict(list)

    def add(self, value, key, timestamp, headers, topic, partition, offset):
        values = self._values[partition]
        values.append(value)
        if len(values) * len(value) >= RECORDS_AT_ONCE * READ_BYTES:
            self._count(partition)

    def flush(self):
        for partition in list(self._values):
            self._count(partition)
        self._producer.flush()

    def _count(self, partition):
        for text in self._counts.add(*sightings(partition, self._values.pop(partition))):
            self._producer.produce(SINK, text)


app = Application(
    BROKER,
    consumer_group=SINK,
    auto_offset_reset="earliest",
    consumer_extra_config=FETCHING,
    commit_interval=1,
    state_dir=FOLDER,
    loglevel="WARNING",
    broker_availability_timeout=0,
)
app.dataframe(app.topic(SOURCE, value_deserializer="bytes")).sink(Count(app.get_producer()))
gc.freeze()
gc.set_threshold(200_000)
app.run()
