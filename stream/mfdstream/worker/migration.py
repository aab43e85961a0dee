"""Bring a state of format 1, 2 or 3 up to today's. No other code knows those formats.

First the state gets a new id. That shuts out any worker of an earlier release, whose writes are
refused from then on. The rest is done a piece at a time, each in a guarded write, so any number of
workers may help, and any of them may die.

Those formats held a read as a member of 16 bytes: its plate's pseudonym, a hash of its camera (6),
and its second (2). Format 3 is converted as it stands. But a state that was begun in format 1 or 2
has pseudonyms under another hash, which cannot be undone. Its reads are read again from Kafka, up
to the stored offsets. All else stays, and so the closer goes on with what it has learnt.
"""

import logging
from collections import Counter, defaultdict
from itertools import chain
from typing import Any

import numpy as np
import orjson
import pandas as pd

from mfdstream.config.kinds import READS
from mfdstream.config.settings import Settings
from mfdstream.inputs.reader import Reader
from mfdstream.runtime.clock import Clock
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.kafka import Kafka, Partition
from mfdstream.services.message_migration import current_message
from mfdstream.worker.intake.framing import Framing
from mfdstream.worker.intake.ingest import buckets_of
from mfdstream.worker.state.guarded_write import Writes
from mfdstream.worker.state.keyspace import FORMAT, new_id
from mfdstream.worker.state.majority import Majority
from mfdstream.worker.state.reads import as_stored
from mfdstream.worker.state.store import Store
from mfdstream.worker.state.values import (
    INPUT_LOST_UNTIL,
    POSITION_PREFIX,
    Bucket,
    as_json,
)
from mfdvd.labels import Labels
from mfdvd.measuring.reads import Reads
from mfdvd.measuring.steps import StepReads
from mfdvd.names import folded
from mfdvd.sensors.stops import merged_slots
from mfdvd.timebase import HOUR_MS, Ints, rfc3339, step_end

log = logging.getLogger(__name__)

# The state's field that says what is left to do. Each piece changes it, and expects it as it was.
_PLAN = "migration"
_MEMBER = np.dtype([("plate", "<i8"), ("place", "<u8")])
_CAMERA_BITS = 48
_CAMERA_MASK = (1 << _CAMERA_BITS) - 1
_KEYS_OF_A_BUCKET = ("reads", "open", "closed", "sightings", "packed")
_STOPS = {"heard_ms": "last_step_ms", "blackouts": "spans"}
# A record's timestamp may be this much before the time on its reads, if a clock is wrong.
_CLOCK_ERROR_MS = HOUR_MS
_PIECE_BYTES = 8 << 20


class Migration:
    def __init__(self, settings: Settings, store: Store, kafka: Kafka, clock: Clock) -> None:
        self._settings, self._store, self._kafka, self._clock = settings, store, kafka, clock
        self._redis: Any = store.redis
        self._key, self._state = store.key, store.key("state")
        self._framing, self._reader = Framing(settings, clock), Reader(READS, settings)

    async def advance(self) -> bool:
        """Do the next piece. Return whether any may be left. It is safe to call after a failure."""
        state = await self._store.hash("state")
        self._store.require_id(state.get("id"))
        if (basis := orjson.loads(state["basis"]))["format"] < FORMAT:
            await self._shut_out(basis)
            return True
        if _PLAN not in state:
            return False
        plan, closed_ms = orjson.loads(state[_PLAN]), int(state.get("closed", 0))
        writes = Writes(expect={_PLAN: state[_PLAN].decode()})
        if "old_id" in plan:
            await self._take_over(writes, plan, state)
        elif "rehash" in plan:
            await self._plan_rereading(writes, plan, closed_ms)
        elif plan.get("offsets"):
            await self._reread(writes, plan, closed_ms)
        elif "owed" in plan:
            await self._note_shortfall(writes, plan.pop("owed"))
        elif plan.get("buckets"):
            await self._convert(writes, Bucket(*plan["buckets"].pop()), closed_ms)
        else:
            writes.commands.append(("HDEL", self._state, _PLAN))
            return not await self._store.write(writes)
        writes.commands.append(("HSET", self._state, _PLAN, as_json(plan)))
        await self._store.write(writes)
        return True

    async def _shut_out(self, basis: dict[str, object]) -> None:
        log.info("converting the state in Redis from format %s to %d", basis["format"], FORMAT)
        plan: dict[str, object] = {"old_id": self._store.id}
        plan |= {} if basis.pop("plate hash", None) == "aes256-64" else {"rehash": True}
        fields = "id", (own := new_id()), "basis", as_json(basis | {"format": FORMAT})
        await self._store.write(Writes([("HSET", self._state, *fields, _PLAN, as_json(plan))]))
        self._store.id = own

    async def _take_over(
        self, writes: Writes, plan: dict[str, Any], state: dict[str, bytes]
    ) -> None:
        """Rename the keys, and convert all but the reads."""
        old = f"{self._settings.name}:{plan['old_id']}:"
        keys = set(await self._store.keys(f"{plan.pop('old_id')}:*"))
        for key in map(bytes.decode, keys):
            writes.commands.append(("RENAME", key, self._key(key.removeprefix(old))))
        plan["buckets"] = list(map(Bucket.parse, await self._redis.zrange(old + "buckets", 0, -1)))
        for name, value in state.items():
            writes.commands += [(verb, self._state, *rest) for verb, *rest in _field(name, value)]
        for name, convert in (("samples", _sample), ("outbox", _messages)):
            for entry, score in await self._redis.zrange(old + name, 0, -1, withscores=True):
                if (new := as_json(convert(orjson.loads(entry)))) != entry.decode():
                    writes.commands.append(("ZREM", self._key(name), entry.decode()))
                    writes.commands.append(("ZADD", self._key(name), int(score), new))

    async def _cameras_in(self, bucket: Bucket) -> list[list[Any]]:
        """Return the names, the reads and the slots of the cameras of each batch, end to end."""
        entries = map(orjson.loads, await self._redis.lrange(self._key("reads", bucket), 0, -1))
        return [list(chain(*column)) for column in zip(*entries, strict=True)] or [[], [], []]

    def _drop(self, writes: Writes, bucket: Bucket) -> None:
        writes.commands.append(("UNLINK", *(self._key(kind, bucket) for kind in _KEYS_OF_A_BUCKET)))

    async def _convert(self, writes: Writes, bucket: Bucket, closed_ms: int) -> None:
        packed = await self._redis.get(self._key("closed", bucket))
        packed = packed or b"".join(await self._redis.smembers(self._key("open", bucket)))
        score = await self._redis.zscore(self._key("buckets"), str(bucket))
        names, counts, slots = await self._cameras_in(bucket)
        self._drop(writes, bucket)
        if not (names and score):  # Another worker was first, and this write will be refused.
            return
        listed, members = Labels.of(names), np.frombuffer(packed, _MEMBER)
        hashes = pd.Index(self._store.pseudonyms.of(listed.names) & _CAMERA_MASK)
        places = pd.Index((members["place"] & _CAMERA_MASK).astype(np.int64))
        reads = StepReads(
            bucket.own_ms,
            int(score) - bucket.due_ms + bucket.own_ms,
            members["plate"],
            Labels(listed.names, hashes.get_indexer(places)),
            (members["place"] >> _CAMERA_BITS).astype(np.int64),
            np.bincount(listed.codes, counts).astype(np.int64),
            merged_slots(np.array(slots, np.int64), listed),
        )
        self._store.reads.add(writes, bucket, reads, waits=bucket.due_ms > closed_ms)

    async def _plan_rereading(self, writes: Writes, plan: dict[str, Any], closed_ms: int) -> None:
        """Drop the reads, and note how many each step is `owed`, and where Kafka has them.

        A late read that has yet to count must be late again. So `late` has, by step and camera, how
        many reads came before such ones, and when those are due.
        """
        del plan["rehash"]
        owed, late = Counter[str](), dict[str, dict[str, Any]]()
        by_camera: defaultdict[int, Counter[str]] = defaultdict(Counter)
        for bucket in sorted(map(Bucket._make, plan.pop("buckets"))):
            names, counts, _ = await self._cameras_in(bucket)
            before, step = by_camera[bucket.own_ms], str(bucket.own_ms)
            for name, count in zip(map(folded, names), counts, strict=True):
                if bucket.late and bucket.due_ms > closed_ms:
                    late.setdefault(step, {}).setdefault(name, [before[name], bucket.due_ms])
                before[name] += count
            owed[step] += sum(counts)
            self._drop(writes, bucket)
        writes.commands.append(("UNLINK", self._key("buckets")))
        if not owed:
            return
        since_ms = min(map(int, owed)) - self._settings.step_ms
        log.info("its plates have an older hash: reading again from %s", rfc3339(since_ms))
        plan |= {"owed": owed, "late": late, "offsets": []}
        existing = await self._kafka.partitions(self._settings.topics.reads)
        for partition, position in (await self._store.snapshot()).positions.items():
            if partition in existing:
                start = await self._kafka.offset_at(partition, since_ms - _CLOCK_ERROR_MS)
                plan["offsets"].append([partition.partition, start, position.offset])

    async def _reread(self, writes: Writes, plan: dict[str, Any], closed_ms: int) -> None:
        number, start, end = plan["offsets"].pop()
        partition, step_ms = Partition(self._settings.topics.reads, number), self._settings.step_ms
        fetched, after = await self._kafka.some_records(partition, range(start, end), _PIECE_BYTES)
        plan["offsets"] += [[number, after, end]] * (after < end)
        if not fetched:
            return
        records = await self._framing.unframed(Records.of(fetched), partition.topic)
        reads: Reads = self._reader.topic(records.values, records.timestamps_ms, self._clock()).rows
        own_ms, hashed = step_end(reads.times_ms, step_ms), self._store.pseudonyms.of_reads(reads)
        wanted = np.flatnonzero(np.isin(own_ms, list(map(int, plan["owed"]))))
        for bucket, rows in buckets_of(_due(own_ms, reads.cameras, plan["late"]), own_ms, wanted):
            step = as_stored(hashed.take(rows), bucket.own_ms, step_ms)
            self._store.reads.add(writes, bucket, step, waits=bucket.due_ms > closed_ms)
        # Format 1 took a camera's word for an unread plate as a plate.
        found_ms = np.append(own_ms, step_end(reads.unread.times_ms, step_ms))
        for end_ms, count in zip(*np.unique(found_ms, return_counts=True), strict=True):
            if str(end_ms) in plan["owed"]:
                plan["owed"][str(end_ms)] -= int(count)

    async def _note_shortfall(self, writes: Writes, owed: dict[str, int]) -> None:
        until_ms = max((int(end_ms) for end_ms, count in owed.items() if count > 0), default=0)
        if until_ms > (await self._store.snapshot()).lost_until_ms:
            log.warning("Kafka no longer has all the reads from before %s", rfc3339(until_ms))
            writes.commands.append(("HSET", self._state, INPUT_LOST_UNTIL, until_ms))


def _due(own_ms: Ints, cameras: Labels, late: dict[str, dict[str, list[int]]]) -> Ints:
    """Return the step from which each read counts, and count the reads off in `late`."""
    due_ms = own_ms.copy()
    for row in np.flatnonzero(np.isin(own_ms, list(map(int, late)))).tolist():
        if entry := late[str(own_ms[row])].get(cameras.names[cameras.codes[row]]):
            entry[0] -= 1
            due_ms[row] = entry[1] if entry[0] < 0 else own_ms[row]
    return due_ms


def _field(name: str, stored: bytes) -> list[tuple[object, ...]]:
    """Return what to do with a field of the state."""
    if name.startswith(POSITION_PREFIX):
        return [("HSET", name, as_json([*orjson.loads(stored), Majority()][:5]))]
    if name == "cursor":
        return [("HSET", name, as_json(_cursor(orjson.loads(stored))))]
    if name == "renewed_until":
        return [("HSET", INPUT_LOST_UNTIL, int(stored)), ("HDEL", name)]
    # The reads that wait are counted anew as they are stored.
    return [("HDEL", name)] if name in ("as_written_until", "waiting") else []


def _cursor(stored: dict[str, Any]) -> dict[str, Any]:
    cameras = {
        region: {
            "quiet": {folded(name): quiet for name, quiet in past["cameras"].items()},
            "silent_shares": past["dark"],
            "stops": {_STOPS.get(name, name): value for name, value in past["pulse"].items()},
            "sums": past.get("sums", {}),
            "model": past.get("model", ""),
        }
        for region, past in stored.pop("silences").items()
    }
    return stored | {"cameras": cameras}


def _sample(entry: list[Any]) -> list[Any]:
    return [*entry[:3], folded(entry[3]), *entry[4:]]


def _messages(messages: list[Any]) -> list[Any]:
    return list(map(current_message, messages))
