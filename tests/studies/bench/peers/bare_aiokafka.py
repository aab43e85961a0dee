"""The limit of aiokafka's own interface: fetch, parse, and say how many reads there were."""

import asyncio
import gc

import orjson
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from job import BROKER, PARTITIONS, SINK, SOURCE


async def main():
    reads = finals = 0
    async with AIOKafkaConsumer(
        SOURCE, bootstrap_servers=BROKER, auto_offset_reset="earliest"
    ) as consumer:
        while finals < PARTITIONS:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                for record in records:
                    document = orjson.loads(record.value)
                    reads += 1 if type(document) is dict else len(document)
                finals += "final" in document
    async with AIOKafkaProducer(bootstrap_servers=BROKER) as producer:
        await producer.send_and_wait(SINK, orjson.dumps({"reads": reads - finals}))
    await asyncio.Event().wait()


gc.freeze()
gc.set_threshold(200_000)
asyncio.run(main())
