"""The limit of confluent-kafka: fetch, parse, and say how many reads there were."""

import gc
import signal

import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from job import BROKER, FETCHING, PARTITIONS, SINK, SOURCE

config = {"bootstrap.servers": BROKER, "group.id": "unused", "enable.auto.commit": False}
consumer = Consumer(config | FETCHING)
consumer.assign([TopicPartition(SOURCE, n, OFFSET_BEGINNING) for n in range(PARTITIONS)])
gc.freeze()
gc.set_threshold(200_000)
reads = finals = 0
while finals < PARTITIONS:
    for record in consumer.consume(2000, 0.05):
        document = orjson.loads(record.value())
        if type(document) is list:
            reads += len(document)
        elif "final" in document:
            finals += 1
        else:
            reads += 1
producer = Producer({"bootstrap.servers": BROKER})
producer.produce(SINK, orjson.dumps({"reads": reads}))
producer.flush()
signal.pause()
