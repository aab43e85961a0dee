"""Bring a state of format 1, 2 or 3 up to today's. No other code knows those formats.

The state gets a new id, which shuts out any worker of an earlier release: its writes are refused
from then on. The work is done a piece at a time, each in a guarded write, so a worker may die or
another start at any point. At the end the id changes once more. So if a failover takes Redis back
into the middle, the workers find their state gone, start over, and finish the work.

Those formats held a read as a member of 16 bytes: its plate's pseudonym, a hash of its camera (6),
and its second (2). Format 3 is converted as it stands. But a state that was begun in format 1 or 2
has pseudonyms under another hash, which cannot be undone. Its reads are read again from Kafka, up
to the stored offsets. All else stays, and so the closer goes on with what it has learnt.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import orjson
import pandas as pd

from mfdstream.config.kinds import READS
from mfdstream.config.settings import Settings
from mfdstream.errors import RestartError
from mfdstream.inputs.checks import FURTHEST_AHEAD_MS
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
# How long before the time on its reads a record is looked for: at first, and if some are missing,
# since a camera's clock may be fast.
_MARGINS_MS = (HOUR_MS, FURTHEST_AHEAD_MS)
_PIECE_BYTES = 8 << 20


_Plan = dict[str, Any]


class Migration:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        basis: Mapping[str, object],
        kafka: Kafka,
        clock: Clock,
    ) -> None:
        self._settings, self._store, self._basis = settings, store, basis
        self._kafka, self._clock = kafka, clock
        self._redis: Any = store.redis
        self._key, self._state = store.key, store.key("state")
        self._framing, self._reader = Framing(settings, clock), Reader(READS, settings)

    async def advance(self) -> bool:
        """Do the next piece, or return False with the store open. It is safe to repeat."""
        await self._store.open(self._basis)
        state = await self._store.hash("state")
        if state.get("id") != self._store.id.encode():
            return True
        is_old = (basis := orjson.loads(state["basis"]))["format"] < FORMAT
        if not (is_old or _PLAN in state):
            return False
        with suppress(RestartError):  # Another worker has changed the id.
            await self._store.write(self._shut_out(basis) if is_old else await self._piece(state))
        return True

    def _shut_out(self, basis: dict[str, object]) -> Writes:
        log.info("converting the state in Redis from format %s to %d", basis["format"], FORMAT)
        old_hash = basis.pop("plate hash", None) != "aes256-64"
        plan = as_json({"phase": "take over", "old_id": self._store.id, "old_hash": old_hash})
        fields = "id", new_id(), "basis", as_json(basis | {"format": FORMAT}), _PLAN, plan
        return Writes([("HSET", self._state, *fields)])

    async def _piece(self, state: dict[str, bytes]) -> Writes:
        plan, closed_ms = orjson.loads(state[_PLAN]), int(state.get("closed", 0))
        writes = Writes(expect={_PLAN: state[_PLAN].decode()})
        match plan["phase"]:
            case "take over":
                await self._take_over(writes, plan, state)
                plan["phase"] = "drop reads" if plan["old_hash"] else "convert"
            case "convert" if plan["buckets"]:
                await self._convert(writes, Bucket(*plan["buckets"].pop()), closed_ms)
            case "drop reads":
                await self._drop_reads(writes, plan, closed_ms)
                plan["phase"] = "reread"
            case "reread" if plan["offsets"]:
                await self._reread(writes, plan, closed_ms)
            case "reread" if _lacking(plan) and plan["margins_ms"]:
                await self._look_further_back(plan)
            case _:
                await self._note_shortfall(writes, _lacking(plan))
                await self._rename(writes, self._store.id, last_id := new_id())
                writes.commands.append(("HSET", self._state, "id", last_id))
                writes.commands.append(("HDEL", self._state, _PLAN))
                return writes
        writes.commands.append(("HSET", self._state, _PLAN, as_json(plan)))
        return writes

    async def _rename(self, writes: Writes, old_id: str, next_id: str) -> None:
        old, new = (f"{self._settings.name}:{own}:" for own in (old_id, next_id))
        for key in map(bytes.decode, set(await self._store.keys(f"{old_id}:*"))):
            writes.commands.append(("RENAME", key, new + key.removeprefix(old)))

    async def _take_over(self, writes: Writes, plan: _Plan, state: dict[str, bytes]) -> None:
        """Rename the keys, and convert all but the reads."""
        await self._rename(writes, plan["old_id"], self._store.id)
        old = f"{self._settings.name}:{plan['old_id']}:"
        plan["buckets"] = list(map(Bucket.parse, await self._redis.zrange(old + "buckets", 0, -1)))
        for name, value in state.items():
            writes.commands += [(verb, self._state, *rest) for verb, *rest in _field(name, value)]
        for name, convert in (("samples", _sample), ("unread", _unread), ("outbox", _messages)):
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
        listed, members = Labels.of(list(map(folded, names))), np.frombuffer(packed, _MEMBER)
        as_written = Labels.of(names)
        hashes = pd.Index(self._store.pseudonyms.of(as_written.names) & _CAMERA_MASK)
        codes = listed.codes[np.unique(as_written.codes, return_index=True)[1]]
        places = pd.Index((members["place"] & _CAMERA_MASK).astype(np.int64))
        reads = StepReads(
            bucket.own_ms,
            int(score) - bucket.due_ms + bucket.own_ms,
            members["plate"],
            Labels(listed.names, codes[hashes.get_indexer(places)]),
            (members["place"] >> _CAMERA_BITS).astype(np.int64),
            np.bincount(listed.codes, counts).astype(np.int64),
            merged_slots(np.array(slots, np.int64), listed),
        )
        self._store.reads.add(writes, bucket, reads, waits=bucket.due_ms > closed_ms)

    async def _drop_reads(self, writes: Writes, plan: _Plan, closed_ms: int) -> None:
        """Note how many reads each step is then `owed`.

        A late read that has yet to count must be late again. So `late` has, by step and camera, how
        many reads came before such ones, and when those are due.
        """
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
        positions = (await self._store.snapshot()).positions
        partitions = await self._kafka.partitions(self._settings.topics.reads)
        # For each partition, the offset from which on it has been dealt with.
        done_from = [
            [own.partition, positions[own].offset] for own in partitions if own in positions
        ]
        plan |= {"owed": owed, "late": late, "done_from": done_from}
        plan |= {"offsets": [], "margins_ms": _MARGINS_MS}

    async def _look_further_back(self, plan: _Plan) -> None:
        since_ms = min(_lacking(plan)) - self._settings.step_ms - plan["margins_ms"].pop(0)
        log.info("its plates have an older hash: reading again from %s", rfc3339(since_ms))
        for entry in plan["done_from"]:
            number, end = entry
            partition = Partition(self._settings.topics.reads, number)
            entry[1] = min(await self._kafka.offset_at(partition, since_ms), end)
            plan["offsets"].append([number, entry[1], end])

    async def _reread(self, writes: Writes, plan: _Plan, closed_ms: int) -> None:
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
            plan["owed"][str(bucket.own_ms)] -= len(rows)

    async def _note_shortfall(self, writes: Writes, lacking_ms: list[int]) -> None:
        snapshot = await self._store.snapshot()
        # A fast camera's lost reads must not blank the hours until their time comes.
        now_ms = max((own.front_ms for own in snapshot.positions.values()), default=0)
        until_ms = min(max(lacking_ms, default=0), step_end(now_ms, self._settings.step_ms))
        if until_ms > snapshot.lost_until_ms:
            log.warning("Kafka no longer has all the reads from before %s", rfc3339(until_ms))
            writes.commands.append(("HSET", self._state, INPUT_LOST_UNTIL, until_ms))


def _lacking(plan: _Plan) -> list[int]:
    """Return the ends of the steps that are still owed reads."""
    return [int(end_ms) for end_ms, count in plan.get("owed", {}).items() if count > 0]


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


def _unread(entry: list[Any]) -> list[Any]:
    return [list(map(folded, entry[0])), *entry[1:]]


def _messages(messages: list[Any]) -> list[Any]:
    return list(map(current_message, messages))
