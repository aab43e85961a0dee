"""A worker goes on from each released format of the state. Never edit the samples.

A sample is a site in the middle of an outage, with the input and the output that follow.
"""

import asyncio
from collections import Counter
from contextlib import asynccontextmanager
from functools import cache
from pathlib import Path

import orjson
import pytest

from mfdstream.errors import RestartError
from mfdstream.services.kafka import Partition
from mfdstream.worker.migration import Migration
from mfdstream.worker.state.guarded_write import Writes
from mfdstream.worker.state.keyspace import FORMAT, basis_of
from mfdstream.worker.state.pseudonyms import AesPseudonyms, Blake2Pseudonyms
from mfdstream.worker.state.store import Store
from rig.releases import carries_on
from rig.stepped_worker import stepped_worker
from rig.traffic import ms

# Sample 3 was begun in format 2, so it has the older hash as well.
OLD_HASH, TODAY_S_HASH = ["1", "2", "3"], ["3-aes", str(FORMAT)]
# The kinds of key that held reads, and whether those had their second.
MEMBERS = {"sightings": False, "packed": False, "open": True, "closed": True}


@cache
def names_by_hash():
    names = [f"{stem}{n}" for stem in ("SIM", "LATE", "cam-") for n in range(40_000)]
    hashes = Blake2Pseudonyms(b"a secret").of(names)
    return {own.tobytes()[:6]: name for own, name in zip(hashes, names, strict=True)}


def reads_behind(sample):
    """Return what Kafka had. With the samples' key and their few plates, the hash can be undone.

    A plate that is not found comes only once, so any text does for it.
    """
    name_of, reads, missing = names_by_hash(), [], Counter()
    for _, key, *values in sample["commands"]:
        *_, kind, _, own_ms = ["", "", *key.split(":")]
        if kind == "reads":
            for cameras, counts, _ in map(orjson.loads, values):
                missing.update({(own_ms, c): n for c, n in zip(cameras, counts, strict=True)})
        packed = bytes.fromhex("".join(values)) if kind in MEMBERS else b""
        for member in (packed[at : at + 16] for at in range(0, len(packed), 16)):
            second = int.from_bytes(member[14:], "little") if MEMBERS[kind] else 30
            read = {
                "plate": name_of.get(member[:6], member.hex()[:8]),
                "camera": name_of[member[8:14]],
            }
            reads.append((own_ms, read | {"time": int(own_ms) // 1000 - 60 + second}))
    missing.subtract((own_ms, read["camera"]) for own_ms, read in reads)
    repeated = {(own_ms, read["camera"]): read for own_ms, read in reads}
    return [read for _, read in reads] + [repeated[place] for place in missing.elements()]


@asynccontextmanager
async def stored(redis_url, name, change=lambda text: text):
    sample = orjson.loads(change((Path(__file__).parent / f"redis-{name}.json").read_text()))
    async with stepped_worker(redis_url, **sample["settings"]) as worker:
        await worker.redis.delete(*await worker.redis.keys(f"{worker.settings.name}:*"))
        for command, key, *arguments in sample["commands"]:
            values = map(bytes.fromhex, arguments) if command in ("SADD", "SET") else arguments
            await worker.redis.execute_command(command, key, *values)
        await worker.store.open(basis_of(worker.settings, "cluster"))
        earlier = reads_behind(sample) if name in OLD_HASH else []
        earlier.sort(key=lambda read: read["time"])
        for topic, count in sample["offsets"].items():
            size = -(-len(earlier) // count) * (topic == "plate-reads")
            worker.put(*(earlier[n * size : (n + 1) * size] for n in range(count)), topic=topic)
        worker.put(*sample["input"])
        yield worker, sample["output"]


def migration(worker, store=None):
    return Migration(worker.settings, store or worker.store, {}, worker.log, lambda: worker.now_ms)


async def migrate(worker, store=None):
    # A new one for each piece, as if the worker had died.
    while await migration(worker, store).advance():
        pass


async def require_the_output(worker, output):
    await worker.settle()
    for ours, theirs in zip(worker.messages, output, strict=True):
        assert carries_on(ours, theirs), {
            f: (ours[f], v) for f, v in theirs.items() if ours[f] != v
        }
    assert worker.rejects == []


@pytest.mark.parametrize("name", [*OLD_HASH, *TODAY_S_HASH])
async def test_a_worker_goes_on_from_a_state_of_each_format(redis_url, name):
    async with stored(redis_url, name) as (worker, output):
        counts = await worker.store.counts()
        await migrate(worker)
        assert await worker.store.counts() == counts
        await require_the_output(worker, output)

        (basis, waiting), store = await worker.store.fields("basis", "waiting"), worker.store
        assert orjson.loads(basis)["format"] == FORMAT
        still_open = await store.reads.buckets((await store.snapshot()).sealed_ms, 2**50)
        steps = [await store.reads.fetch(*bucket) for bucket in still_open.items()]
        assert int(waiting) == sum(step.reads_by_camera.sum() for step in steps)
        keys = [key.decode().split(":") for key in await store.keys("*:*")]
        assert {key[1] for key in keys} == {store.id}
        assert {key[2] for key in keys}.isdisjoint([*MEMBERS, "reads"])


@pytest.mark.parametrize("name", ["2", "3-aes"])
async def test_a_worker_of_the_old_release_is_shut_out_and_new_ones_share_the_work(redis_url, name):
    async with stored(redis_url, name) as (worker, output):
        old, other = (Store(worker.redis, worker.settings.name, b"a secret") for _ in range(2))
        await old.open({})
        assert await migration(worker).advance()
        with pytest.raises(RestartError):
            await old.write(Writes([("HSET", old.key("counts"), "reads", 0)]))
        await asyncio.gather(migrate(worker), migrate(worker, other))
        await require_the_output(worker, output)


async def test_windows_are_flagged_whose_reads_kafka_no_longer_has(redis_url):
    async with stored(redis_url, "2") as (worker, output):
        worker.log.deleted_before[Partition("plate-reads", 0)] = 1
        await migrate(worker)
        await worker.settle()
    # The first third of the reads is gone, which only the longer windows reach back to.
    assert ["incomplete" in flags for flags in worker.column("flags")] == [
        False,
        True,
        False,
        False,
    ]
    assert worker.column("volume")[2:] == [message["volume"] for message in output[2:]]


@pytest.mark.parametrize("pieces", range(1, 7))
async def test_a_failover_into_the_middle_makes_the_workers_start_over(redis_url, pieces):
    async with stored(redis_url, "2") as (worker, output):
        for _ in range(pieces):
            assert await migration(worker).advance()
        replica = await worker.replica()
        await migrate(worker)
        await worker.fail_over_to(replica)
        with pytest.raises(RestartError):
            await worker.store.snapshot()
        await migrate(worker)
        await require_the_output(worker, output)


async def test_reads_are_found_that_came_hours_before_their_time(redis_url):
    async with stored(redis_url, "2") as (worker, output):
        worker.log.records[Partition("plate-reads", 0)][0].timestamp = ms(-8 * 3600)
        await migrate(worker)
        await require_the_output(worker, output)


async def test_a_name_that_the_release_left_unfolded_is_still_the_model_s_camera(redis_url):
    def camera(name):
        return AesPseudonyms(b"a secret").of([name]).tobytes()[:6].hex()

    def as_it_was_stored(text):
        lines = text.splitlines()
        for at, line in enumerate(lines):
            if any(f":{kind}:" in line[:40] for kind in ("reads", "open", "closed")):
                line = line.replace('"cam-3\\"', '"cam\u20113\\"')
                lines[at] = line.replace(camera("cam-3"), camera("cam\u20113"))
        assert lines != text.splitlines()
        return "\n".join(lines)

    async with stored(redis_url, "3-aes", as_it_was_stored) as (worker, output):
        await migrate(worker)
        await require_the_output(worker, output)
