import asyncio
import hashlib

import numpy as np
import orjson
import pyarrow as pa
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from redis.exceptions import RedisError

from mfdstream.errors import InputError, ServiceError
from mfdstream.inputs.fields.arrow_values import ArrowStrings
from mfdstream.services.kafka import Partition
from mfdstream.worker.closing.closer import Closer
from mfdstream.worker.state.guarded_write import Writes
from mfdstream.worker.state.pseudonyms import AesPseudonyms, Blake2Pseudonyms
from mfdstream.worker.state.reads import ReadStore
from mfdstream.worker.state.store import Store
from mfdvd.measuring.windows import Windows
from rig.stepped_worker import stepped_worker
from rig.traffic import busy, model, ms, read, sample

READS = Partition("plate-reads", 0)


@pytest.fixture
async def worker(redis_url):
    async with stepped_worker(redis_url) as worker:
        yield worker


@pytest.fixture
async def two_partitions(redis_url):
    async with stepped_worker(redis_url, partitions=2) as worker:
        yield worker


async def test_a_step_closes_when_the_grace_period_has_passed(worker):
    worker.put(read("A", 0), read("B", 89), read("C", 59))
    await worker.settle()
    assert worker.messages == []
    worker.put(read("D", 90))
    await worker.settle()
    assert worker.column("volume") == [2]


async def test_a_new_site_sets_its_windows_up_once_before_its_first_step(worker, monkeypatch):
    worker.put(read("A", 0), read("B", 1))
    await worker.settle()
    monkeypatch.setattr(Windows, "__init__", lambda *_: pytest.fail("set up again"))
    await worker.wait(3)
    worker.put(read("C", 90))
    await worker.settle()
    assert worker.column("volume") == [2]


@pytest.mark.parametrize("more", ["nothing", "a read", "a sample"])
async def test_what_comes_after_a_step_was_fetched_ahead_still_counts(worker, monkeypatch, more):
    worker.put(sample("ring", 0, 2.0), topic="road-congestion")
    worker.put(read("A", 0), read("B", 90), read("B", 90, "cam-2"))
    await worker.settle()
    worker.put(read("C", 149), read("C", 149, "cam-2"))
    await worker.settle()
    assert worker.column("volume") == [1]

    if more == "a read":
        worker.put(read("D", 119))
    elif more == "a sample":
        worker.put(sample("ring", 90, 4.0), topic="road-congestion")
    if more != "a read":
        monkeypatch.setattr(ReadStore, "fetch", lambda *_: pytest.fail("fetched again"))
    worker.put(read("E", 150), read("E", 150, "cam-2"))
    await worker.settle()
    assert worker.column("volume") == [1, 1 + (more == "a read")]
    assert worker.column("delay") == [2, 2 + (more == "a sample")]


async def test_a_quiet_partition_does_not_stop_steps_being_fetched_ahead(redis_url, monkeypatch):
    async with stepped_worker(redis_url, partitions=2) as worker:
        worker.put(read("A", 0), read("A", 0, "cam-2"), partition=1)
        for second in (0, 90, 149):
            worker.put(read("B", second), read("B", second, "cam-3"))
            await worker.settle()
            await worker.wait(10 if second == 90 else 0)
        monkeypatch.setattr(ReadStore, "fetch", lambda *_: pytest.fail("not fetched ahead"))
        worker.put(read("C", 150), read("C", 150, "cam-3"))
        await worker.settle()
        await worker.wait(10)
    assert worker.column("volume") == [2, 1]


async def test_a_late_read_counts_only_in_windows_still_open(redis_url):
    async with stepped_worker(redis_url, window=[3]) as worker:
        worker.put(read("A", 0), read("B", 90), read("B", 90, "cam-2"))
        worker.put(read("LATE", 10), read("C", 200))
        worker.finish(200)
        await worker.settle()
        assert worker.column("volume") == [1, 3, 3, 2]
        assert (await worker.store.counts())["late"] == 1


async def test_a_read_too_late_for_every_window_is_noted(worker):
    worker.put(read("A", 90, "cam-2"), read("B", 90), read("LATE", 10))
    await worker.settle()
    assert [(note["reason"], note["offset"]) for note in worker.rejects] == [("too_late", 2)]


async def test_a_silent_partition_holds_windows_back_only_for_a_while(two_partitions):
    worker = two_partitions
    worker.put(read("A", 0), read("B", 90))
    await worker.settle()
    await worker.wait(9)
    assert worker.messages == []
    await worker.wait(1)
    assert worker.column("volume") == [1]


async def test_a_partition_that_is_behind_is_never_taken_for_idle(two_partitions):
    worker = two_partitions
    worker.put(read("A", 0), read("B", 90))
    worker.put(read("C", 5), read("D", 90), partition=1)
    await worker.fetch(READS)
    await worker.wait(60)
    assert worker.messages == []
    await worker.settle()
    assert worker.column("volume") == [2]


async def test_windows_wait_for_congestion_that_is_on_the_topic(worker):
    worker.put(sample("a", 0, 2.0), topic="road-congestion")
    worker.put(read("A", 0), read("B", 90))
    await worker.fetch(READS)
    await worker.wait(60)
    await worker.settle()
    assert worker.column("delay") == [2.0]


async def test_a_fast_camera_makes_no_other_late(worker, caplog):
    worker.now_ms = ms(30)
    worker.put(read("A", 0), read("B", 8 * 3600, camera="fast"), read("C", 20))
    worker.now_ms = ms(95)
    worker.put(read("D", 95))
    await worker.settle()
    assert worker.column("volume") == [2]
    assert "'fast'" in caplog.text


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"SECRET1,cam-1,08:00", "not_json"),
        (b"\xff\xfe", "not_json"),
        (b'"SECRET1"', "not_an_object"),
        ({"camera": "c", "time": ms(1)}, "missing_plate"),
        (read(" ", 1), "missing_plate"),
        (read(["SECRET1"], 1), "bad_plate"),
        (read(True, 1), "bad_plate"),
        (read("SECRET1" * 10, 1), "bad_plate"),
        (read("SECRET1", 1, camera=None), "missing_camera"),
        ({"plate": "SECRET1", "camera": "c"}, "missing_time"),
        (read("SECRET1", 1) | {"time": "2026-02-30T08:00:00Z"}, "bad_time"),
        (read("SECRET1", 1) | {"time": 0}, "bad_time"),
        (read("SECRET1", 1) | {"time": 1e300}, "future_time"),
        ({"final": True}, "missing_plate"),
    ],
)
async def test_a_bad_record_is_noted_and_the_worker_goes_on(worker, caplog, value, reason):
    worker.put(read("A", 0), value, read("B", 2))
    worker.finish(2)
    await worker.settle()
    assert worker.column("volume") == [2]
    note = {"schema": 1, "reason": reason, "topic": "plate-reads", "partition": 0, "offset": 1}
    assert worker.rejects == [note | {"item": None, "detail": None}]
    assert (await worker.store.counts())[f"refused:{reason}"] == 1
    assert "SECRET1" not in caplog.text


async def test_good_reads_count_beside_bad_ones_in_an_array(worker):
    worker.put([read("A", 0), 7, {"plate": "B"}, read("C", 1)], [])
    worker.finish(1)
    await worker.settle()
    assert worker.column("volume") == [2]
    notes = [(note["item"], note["reason"]) for note in worker.rejects]
    assert notes == [(1, "not_an_object"), (2, "missing_camera")]


@pytest.mark.parametrize(
    ("fields", "delay", "reasons"),
    [
        ({"status": "heavy"}, 5.0, []),
        ({"status": "free", "index": None}, 1.25, []),
        ({"status": "heavy", "index": 2}, 2.0, []),
        ({"status": "purple"}, None, ["bad_status"]),
        ({"index": 0}, None, ["bad_index"]),
        ({"index": -1}, None, ["bad_index"]),
        ({"index": "NaN"}, None, ["bad_index"]),
        ({"index": True}, None, ["bad_index"]),
        ({}, None, ["missing_index"]),
    ],
)
async def test_congestion_is_an_index_or_a_status(worker, fields, delay, reasons):
    worker.put({"segment": "a", "time": ms(0)} | fields, topic="road-congestion")
    worker.put(read("A", 0), read("A", 90))
    await worker.settle()
    assert worker.column("delay") == [delay]
    assert [note["reason"] for note in worker.rejects] == reasons


async def test_a_batch_of_nothing_but_bad_records_is_committed(worker):
    worker.put(b"?", b"?")
    await worker.settle()
    assert worker.log.committed[READS] == 2


async def test_no_offset_is_committed_when_the_write_fails(worker):
    worker.put(read("A", 0), read("B", 90))
    await worker.redis.config_set("maxmemory", 1)
    try:
        with pytest.raises(RedisError, match="memory"):
            await worker.fetch(READS)
    finally:
        await worker.redis.config_set("maxmemory", 0)
    assert worker.log.committed == {}

    worker.log.fetch_from[READS] = 0
    await worker.settle()
    assert (worker.log.committed[READS], worker.column("reads")) == (2, [1])


async def test_reads_that_kafka_deleted_unread_are_flagged(worker):
    worker.put(model(10), topic="mfd-models")
    worker.put(*(read(f"P{second}", second) for second in range(0, 240, 30)))
    worker.finish(210)
    await worker.fetch(READS, 1)
    worker.log.deleted_before[READS] = 3
    await worker.settle()
    assert ["incomplete" in flags for flags in worker.column("flags")] == [True, True, False, False]
    assert worker.column("ratio") == [None, None, 0.2, 0.2]


async def test_models_change_between_steps(worker):
    changes = [model(10), b'{"schema": 1}', model(20, "v2"), model(10), None]
    worker.put(read("A", 0))
    for minute, change in enumerate(changes, start=1):
        worker.put(change, topic="mfd-models", key=b"city")
        worker.put(read("A", minute * 60 + 30))
        await worker.settle()
    assert worker.column("model_version") == ["v1", "v1", "v2", "v1", None]
    assert worker.column("ratio") == [0.1, 0.1, 0.05, 0.1, None]
    (note,) = worker.rejects
    assert note["reason"] == "bad_model"
    assert "version: Field required" in note["detail"]


async def test_two_closers_never_close_the_same_step(worker):
    rival = Closer(
        worker.settings,
        worker.store,
        worker.log,
        {},
        lambda: worker.now_ms,
        asyncio.Lock(),
        worker.agents.inputs.partitions,
        worker.signposts,
    )
    await rival.turn()
    for minute in range(6):
        worker.put(*(read(f"P{number}", minute * 60 + 30) for number in range(minute + 1)))
        await worker.settle()
        worker.closer, rival = rival, worker.closer
    assert worker.column("volume") == [1, 2, 3, 4, 5]


async def test_a_closer_that_waited_for_the_first_step_counts_what_another_has_closed(redis_url):
    async with stepped_worker(redis_url, window=[3]) as worker:
        worker.put(read("A", 0), read("B", 1))
        await worker.settle()
        waiting = worker.closer
        worker.restart()
        worker.put(read("C", 90))
        await worker.settle()
        worker.closer = waiting
        worker.put(read("D", 150))
        await worker.settle()
    assert worker.column("volume") == [2, 3]


async def test_redis_keeps_only_the_steps_that_a_window_needs(worker):
    worker.put(*(read("A", minute * 60) for minute in range(100)))
    await worker.settle()
    kinds = [key.split(b":")[2] for key in await worker.redis.keys(f"{worker.settings.name}:*:*")]
    assert [kinds.count(kind) for kind in (b"step", b"batches")] == [1, 2]
    plates = await worker.redis.keys(f"{worker.settings.name}:*:plates:*")
    assert len({key.rpartition(b":")[0] for key in plates}) == 2


async def test_state_from_another_basis_is_refused(worker):
    other = Store(worker.redis, worker.settings.name, b"another secret")
    with pytest.raises(InputError, match="different plate key and step"):
        await other.open({"step": 30})


async def test_state_from_a_later_release_is_refused(worker):
    await worker.redis.hset(f"{worker.settings.name}:state", "basis", orjson.dumps({"format": 99}))
    with pytest.raises(InputError, match="format 99"):
        await worker.store.open({})


async def test_an_emptied_redis_is_not_taken_for_empty_roads(worker):
    worker.put(read("A", 0))
    await worker.settle()
    await worker.redis.flushall()
    worker.put(read("B", 90))
    with pytest.raises(ServiceError, match="lost the state"):
        await worker.settle()
    assert worker.messages == []


@pytest.mark.parametrize("kind", [AesPseudonyms, Blake2Pseudonyms])
def test_a_pseudonym_depends_on_all_of_the_plate_and_the_secret_and_on_nothing_else(kind):
    plates = [
        stem * length + end for stem in "A川" for length in range(1, 40) for end in ("", "\0", "B")
    ]
    hashes = kind(b"one").of(plates).tolist()
    assert len({*hashes, *kind(b"two").of(plates).tolist()}) == 2 * len(plates)
    assert [kind(b"one").of([plate]).item() for plate in plates] == hashes
    assert kind(b"one").of(ArrowStrings(pa.array(plates)[7:])).tolist() == hashes[7:]


def test_a_pseudonym_is_aes_on_the_plate_and_its_length():
    """A state outlives its worker, so this must never change."""
    key = hashlib.blake2b(b"one", digest_size=32, person=b"mfdstream aes").digest()
    block = (
        Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(b"AB12CDE" + bytes(8) + b"\7")
    )
    assert AesPseudonyms(b"one").of(["AB12CDE"]).tobytes() == block[:8]


@pytest.mark.parametrize("scripts", ["loaded", "flushed"])
async def test_a_refused_write_adds_nothing_and_leaves_no_key(worker, scripts):
    store = worker.store
    plates, batches, fresh = (store.key("mine", name) for name in ("plates", "batches", "fresh"))
    for plate, seen, taken in ((1, "", True), (2, "moved on", False), (3, "", True)):
        if scripts == "flushed":
            await worker.redis.script_flush()
        sets = dict.fromkeys([plates] if taken else [plates, fresh], np.array([plate]))
        writes = Writes(sets=sets, appended={batches: b"%d" % plate}, expect={"at:x:0": seen})
        assert await store.write(writes) == taken
    assert sorted(member[0] for member in await worker.redis.smembers(plates)) == [1, 3]
    assert await worker.redis.get(batches) == b"13"
    left = await worker.redis.keys(store.key("mine", "*"))
    assert [0 < await worker.redis.ttl(key) <= 25 * 3600 for key in left] == [True, True]


@pytest.mark.parametrize("error", ["#N/A", "#VALUE!", "#DIV/0!"])
async def test_a_spreadsheet_s_error_is_no_vehicle_camera_or_road(redis_url, error):
    async with stepped_worker(redis_url) as worker:
        worker.put(sample("#1", 0, 2), sample(error, 0, 8), topic="road-congestion")
        worker.put(read("A", 0, "#7"), read(error, 1), read("B", 2, error))
        worker.finish(2)
        await worker.settle()
    assert (worker.column("volume"), worker.column("delay")) == ([1], [2])
    assert sorted(note["reason"] for note in worker.rejects) == ["bad_camera", "bad_segment"]


async def test_the_closer_is_woken_only_when_a_clock_nears_or_passes_a_step_s_close(worker):
    woken = []
    for second in (40, 87, 88, 89, 90, 91):
        worker.agents.closer_has_work.clear()
        worker.put(read("A", second, "cam-1"), read("B", second, "cam-2"))
        await worker.settle()
        woken.append(worker.agents.closer_has_work.is_set())
    assert woken == [True, False, True, False, True, False]


async def test_the_agents_do_not_wait_while_a_closer_counts_its_windows_again(worker, monkeypatch):
    worker.put(*busy(0, 100))
    await worker.settle()
    closing, held = asyncio.Lock(), []
    monkeypatch.setattr(Windows, "restore", lambda *_: held.append(closing.locked()))
    await Closer(
        worker.settings,
        worker.store,
        worker.log,
        {},
        lambda: worker.now_ms,
        closing,
        worker.agents.inputs.partitions,
        worker.signposts,
    ).turn()
    assert held == [False]
