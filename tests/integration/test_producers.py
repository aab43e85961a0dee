"""Whatever way a producer writes, and whatever it writes, on Apache Kafka."""

import hashlib
import resource
import uuid

import orjson
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from redis import Redis

from mfdstream.config.settings import Settings
from mfdstream.inputs.formats.parts import MOST_RECORD_BYTES
from mfdstream.services.adapter.fetches import Records, fetch_columns
from mfdstream.services.kafka import Kafka, Partition, Record
from rig.deployment import deployment
from rig.traffic import read, sample


@pytest.fixture
async def site(apache_broker, redis_url, tmp_path):
    async with deployment(apache_broker, redis_url, tmp_path) as site:
        await site.kafka.create_missing(site.topics.model_dump().values())
        yield site


def reads(prefix):
    return orjson.dumps([read(f"{prefix}{number}", 1) for number in range(100)])


async def test_every_kind_of_compression_is_read_and_an_id_in_a_header(site):
    site.start_worker()
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        async with AIOKafkaProducer(
            bootstrap_servers=site.settings.broker, compression_type=codec
        ) as producer:
            await producer.send_and_wait(site.topics.reads, reads(codec))
    async with AIOKafkaProducer(bootstrap_servers=site.settings.broker) as producer:
        headers = [("__value_schema_id", b"\1" + bytes(16))]
        for value in (reads("header"), b"\x0eAvro"):
            await producer.send_and_wait(site.topics.reads, value, headers=headers)
    await site.finish(1)
    assert (await site.take(1))[0]["volume"] == 500
    (note,) = await site.kafka.latest(site.topics.rejects, 9)
    assert orjson.loads(note)["reason"] == "avro_or_protobuf_needs_registry"


async def test_only_committed_transactions_count(site):
    site.start_worker()
    async with AIOKafkaProducer(
        bootstrap_servers=site.settings.broker, transactional_id=site.settings.name
    ) as producer:
        for name, end in (("A", "commit"), ("B", "abort"), ("C", "commit"), ("D", "abort")):
            await producer.begin_transaction()
            await producer.send_and_wait(site.topics.reads, reads(name), partition=0)
            # This topic ends on a marker, and must count as read to its end all the same.
            index = orjson.dumps(sample(name, 0, 2 if end == "commit" else 9))
            await producer.send_and_wait(site.topics.congestion, index)
            await getattr(producer, f"{end}_transaction")()
    await site.finish(1)
    (message,) = await site.take(1)
    assert (message["volume"], message["delay"], message["segments"]) == (200, 2, 2)


@pytest.mark.parametrize("start", [0, 3, 699, 700, 705, 1500])
async def test_fetching_columns_gives_what_aiokafka_itself_gives(site, start):
    broker, place = site.settings.broker, TopicPartition(site.topics.reads, 0)
    async with AIOKafkaProducer(bootstrap_servers=broker, transactional_id=place.topic) as producer:
        for end in ("commit", "abort", "commit", "commit"):
            await producer.begin_transaction()
            for n in range(700):
                value, key = (b"%d" % n, None) if n % 9 else (None, b"key")
                await producer.send(place.topic, value, key, 0, timestamp_ms=10**12 - n)
            await getattr(producer, f"{end}_transaction")()

    async def fetched(prepare):
        found, options = [], {"isolation_level": "read_committed", "fetch_max_wait_ms": 10}
        async with AIOKafkaConsumer(bootstrap_servers=broker, **options) as consumer:
            prepare(consumer)
            consumer.assign([place])
            consumer.seek(place, start)
            while await consumer.position(place) < 4 * 701:
                found += (await consumer.getmany(timeout_ms=50)).get(place, [])
        return found

    def rows(records):
        return list(zip(*vars(records).values(), strict=True))

    expected = [(r.offset, r.timestamp, r.key, r.value) for r in await fetched(lambda _: None)]
    assert len(expected) > 1000
    columns = await fetched(
        lambda consumer: fetch_columns(consumer, lambda: (50, 1 << 20), place.topic)
    )
    assert rows(Records.join(columns)) == expected


async def test_records_past_the_limits_are_refused_under_a_cap_on_memory(site):
    site.start_worker(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (1 << 30,) * 2))
    hostile = {
        b"[" + b"{}," * (8 * MOST_RECORD_BYTES) + b"{}]": "too_large",
        b"[" + b"{}," * 1_000_000 + b"{}]": "too_large",
        b"[" * 100_000 + b"]" * 100_000: "too_deep",
        b'{"plate": ' + b"[" * 1020 + b"]" * 1020 + b"}": "bad_plate",
        orjson.dumps(read("A", 0, "c" * 1_000_000)): "bad_camera",
    }
    # Compressed, they all pass the broker's own limit of 1 MB.
    async with AIOKafkaProducer(
        bootstrap_servers=site.settings.broker, compression_type="zstd", max_request_size=1 << 28
    ) as producer:
        for value in hostile:
            await producer.send_and_wait(site.topics.reads, value, partition=0)
        for first in range(0, 120_000, 10_000):
            cameras = [read("A", 0, f"cam-{n}") for n in range(first, first + 10_000)]
            await producer.send_and_wait(site.topics.reads, orjson.dumps(cameras), partition=0)
    await site.finish(0)
    assert (await site.take(1))[0]["reads"] == 100_000
    notes = sorted(await site.take(6, site.topics.rejects), key=lambda note: note["offset"])
    assert [note["reason"] for note in notes[:6]] == [*hostile.values(), "too_many_cameras"]


async def test_planted_plates_are_nowhere_to_be_found(site, tmp_path):
    plates = ["ZZ99ZZZ", "川A8X8X8"]
    worker = site.start_worker("--window", 1, "--verbose")
    for plate in plates:
        await site.put(
            [read(plate, 0), read(plate, 200, "cam-2"), read(plate, 200), {"plate": plate}],
            *(read(plate, second) for second in (150, -3600, 10**10)),
            f"{plate},cam-1".encode(),
            read(plate * 20, 2),
            read([plate], 2),
            read(plate, 2) | {"time": plate},
            key=plate.encode(),
        )
        for topic in (site.topics.congestion, site.topics.models):
            await site.put(read(plate, 0), plate.encode(), topic=topic, key=b"city")
    await site.finish(200)
    await site.take(4)
    await site.take(20, site.topics.rejects)
    worker.terminate()
    assert worker.wait() == 0
    found = [site.log.encode()]
    for topic in (site.topics.ratios, site.topics.rejects):
        found += await site.kafka.latest(topic, 1000)
    with Redis.from_url(site.settings.redis) as redis:
        redis.config_set("rdbcompression", "no")
        found += [key + redis.dump(key) for key in redis.keys(f"{site.settings.name}:*")]

    # The offline commands, their reports, and their tracebacks.
    site.command("simulate", "-o", tmp_path, "--days", 2, "--critical-vehicles", 500)
    with (tmp_path / "reads.csv").open("a", encoding="utf-8") as file:
        file.writelines(f"{p},cam-1,2026-03-02T08:00:00Z\n{p},cam-1,{p}\n{p}\n" for p in plates)
    (tmp_path / "bare.csv").write_text(f"{plates[0]},cam-1,2026-03-02T08:00:00Z\n")
    (tmp_path / "timeless.csv").write_text(f"{plates[0]},cam-1,{plates[1]}\n")
    files = ("--reads", tmp_path / "reads.csv", "--congestion", tmp_path / "congestion.csv")
    runs = [
        site.command(
            "fit", *files, "-o", tmp_path / "m.json", "--report", tmp_path / "r.html", "--verbose"
        ),
        site.command("replay", *files, "--verbose"),
        site.command("replay", "--reads", tmp_path / "bare.csv", "--verbose"),
        site.command("replay", "--reads", tmp_path / "timeless.csv", "--verbose", status=2),
        site.command("publish", tmp_path / "bare.csv", "--verbose", status=2),
    ]
    found += [(run.stdout + run.stderr).encode() for run in runs]
    everything = b"".join(
        [*found, *((tmp_path / name).read_bytes() for name in ("m.json", "r.html"))]
    )

    assert all(sign in everything for sign in (b"cam-2", b"Traceback", b"too_late", b"bad_model"))
    for plate in plates:
        forms = (
            plate.encode(),
            plate.encode("unicode_escape"),
            hashlib.blake2b(plate.encode(), digest_size=8).digest(),
        )
        assert not any(form in everything for form in forms)


async def test_the_largest_model_gets_through(site):
    names = [f"camera-{number:025}" for number in range(100_000)]
    document = {"schema": 1, "version": "large", "region": "city", "cameras": {"names": names}}
    document["windows"] = {"1": {"a": 0.0, "b": -1.0, "c": 2.0}}
    await site.kafka.produce([Record(site.topics.models, orjson.dumps(document), b"city")])
    site.start_worker()
    await site.put([read("A", 0, names[-1]), read("B", 0)])
    await site.finish(0)
    (message,) = await site.take(1)
    assert (message["model_version"], message["volume"]) == ("large", 1)


async def test_an_open_transaction_does_not_make_a_partition_look_fully_read(site):
    async with (
        AIOKafkaProducer(
            bootstrap_servers=site.settings.broker, transactional_id=site.settings.name
        ) as producer,
        producer.transaction(),
    ):
        await producer.send_and_wait(site.topics.reads, reads("A"), partition=0)
        ends = await site.kafka.ends(await site.kafka.partitions(site.topics.reads))
    assert sum(ends.values()) == 1


async def test_some_records_are_those_asked_for_on_either_broker(broker):
    settings = Settings(broker=broker, partitions=1, topics={"reads": uuid.uuid4().hex})
    async with Kafka(settings) as kafka:
        await kafka.create_missing([topic := settings.topics.reads])
        await kafka.produce(Record(topic, b"%d" % n, partition=0) for n in range(50))
        records, after = await kafka.some_records(Partition(topic, 0), range(40), 1 << 20)
    assert ([int(record.value) for record in records], after) == ([*range(40)], 40)
