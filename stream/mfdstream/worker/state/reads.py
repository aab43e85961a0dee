"""A step's reads in Redis: the agents add to them, and the closer fetches them.

Each plate's pseudonym joins the step's set, which so holds it once, however many cameras, batches
and workers bring it. The count of vehicles reads that set. Journeys and camera health also need to
know where and when each plate was read, so each batch appends its sightings to a string:

    batch 1     A at camera 1, B at camera 1         plates      {A, B, C}
    batch 2     A at camera 2, C at camera 2         batches     A1 B1 | A2 C2

A region that leaves some of the step's cameras out takes its plates from the sightings instead, as
do late reads, and a closer that counts closed steps again. So once a step is closed, its set goes,
and its batches become one.
"""

import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mfdstream.worker.state.guarded_write import Writes
from mfdstream.worker.state.keyspace import Keyspace
from mfdstream.worker.state.values import Bucket
from mfdvd.labels import Labels
from mfdvd.measuring.reads import HashedReads, possible_repeats
from mfdvd.measuring.steps import StepReads, seconds_of
from mfdvd.model import MOST_NAMES
from mfdvd.sensors.stops import merged_slots, slots_of
from mfdvd.timebase import DAY_MS, Ints

# A stored batch begins with the number of its sightings and of its cameras, and the bytes of their
# names. Then come each sighting's plate, camera and second, each camera's reads and slots, and the
# names, with a NUL after each.
_HEAD = struct.Struct("<3I")
_COLUMNS = [np.dtype(kind) for kind in ("<i8", "<u4", "<u2", "<u4", "<i8", "u1")]
# A step's set is kept as this many, by its members' last bits. A third of Redis's time on one large
# set goes on waiting for memory.
_SHARDS = 8


class ReadStore:
    def __init__(self, keyspace: Keyspace) -> None:
        self._redis, self._key = keyspace.redis, keyspace.key
        # Members are only joined, so making a Python set of them would be wasted.
        self._redis.response_callbacks.pop("SMEMBERS", None)
        # Until a new camera comes, all steps share one list of names, so lookups can be reused.
        self._names: list[str] = []
        self._name_array = pa.array([], pa.string())

    def add(self, writes: Writes, bucket: Bucket, reads: StepReads, *, waits: bool = True) -> None:
        """The reads may have repeats. They do not `wait` if their step has closed already."""
        writes.appended[self._key("batches", bucket)] = _packed(reads)
        # Scores lie within the due step, so they order the buckets and also keep the first time.
        first_ms = reads.first_ms + bucket.due_ms - bucket.own_ms
        writes.commands.append(("ZADD", self._key("buckets"), "LT", first_ms, bucket))
        if waits:
            count = int(reads.reads_by_camera.sum())
            writes.commands.append(("HINCRBY", self._key("state"), "waiting", count))
        if waits and not bucket.late:
            shards = (reads.plates % _SHARDS).astype(np.uint8)
            ordered = reads.plates[shards.argsort(kind="stable")]
            ends = np.bincount(shards, minlength=_SHARDS).cumsum().tolist()
            for key, start, end in zip(self._keys_of_set(bucket), [0, *ends], ends, strict=False):
                writes.sets |= {key: ordered[start:end]} if end > start else {}

    async def buckets(self, after_ms: int, until_ms: int) -> dict[Bucket, int]:
        """Return the buckets due in `(after_ms, until_ms]`, in order, with their first times."""
        found: Any = await self._redis.zrangebyscore(
            self._key("buckets"), after_ms, f"({until_ms}", withscores=True
        )
        buckets = {Bucket.parse(name): int(score) for name, score in found}
        return {bucket: score - bucket.due_ms + bucket.own_ms for bucket, score in buckets.items()}

    async def batches(self, bucket: Bucket) -> bytes:
        """Return an open bucket's batches as stored, which change whenever reads are added."""
        stored: Any = await self._redis.get(self._key("batches", bucket))
        return stored or b""

    async def fetch(self, bucket: Bucket, first_ms: int) -> StepReads | None:
        """None if the bucket has been deleted. A camera's repeats of a plate are left out."""
        async with self._redis.pipeline() as pipeline:
            pipeline.mget(self._keys_of_sightings(bucket))
            for key in self._keys_of_set(bucket):
                pipeline.smembers(key)
            (closed, batches), *shards = await pipeline.execute()
        if not (closed or batches):
            return None
        known = b"" if closed else await self._known(bucket)
        if len(self._names) >= MOST_NAMES:
            self._name_array = self._name_array[:0]
        reads = self._unpacked(bucket, first_ms, closed or batches)
        if closed:
            return reads
        members = b"".join(map(b"".join, shards))
        distinct = np.frombuffer(members, "<i8") if members else None
        return replace(_without_repeats(reads, self._unpacked(bucket, 0, known)), distinct=distinct)

    def close(self, writes: Writes, bucket: Bucket, reads: StepReads) -> None:
        count = int(reads.reads_by_camera.sum())
        writes.strings[self._key("step", bucket)] = _packed(reads)
        writes.commands += [
            ("UNLINK", self._key("batches", bucket), *self._keys_of_set(bucket)),
            ("HINCRBY", self._key("state"), "waiting", -count),
        ]

    async def forget(self, writes: Writes, until_ms: int) -> None:
        writes.commands.append(("ZREMRANGEBYSCORE", self._key("buckets"), "-inf", f"({until_ms}"))
        for bucket in await self.buckets(0, until_ms):
            writes.commands.append(("UNLINK", *self._keys_of_sightings(bucket)))

    def _keys_of_set(self, bucket: Bucket) -> list[str]:
        stem = self._key("plates", bucket)
        return [f"{stem}:{shard}" for shard in range(_SHARDS)]

    def _keys_of_sightings(self, bucket: Bucket) -> list[str]:
        return [self._key("step", bucket), self._key("batches", bucket)]

    async def _known(self, bucket: Bucket) -> bytes:
        """Return what came of the same step before these reads."""
        due = await self.buckets(bucket.own_ms - DAY_MS, bucket.due_ms) if bucket.late else {}
        earlier = [other for other in due if other.own_ms == bucket.own_ms and other < bucket]
        keys = [key for other in earlier for key in self._keys_of_sightings(other)]
        stored: Any = await self._redis.mget(keys) if keys else []
        return b"".join(filter(None, stored))

    def _unpacked(self, bucket: Bucket, first_ms: int, batches: bytes) -> StepReads:
        plates, places, seconds, counts, slots, text = _columns_of(batches)
        listed = self._coded(text.tobytes())
        columns = plates, listed.take(places), seconds.astype(np.int64)
        by_camera = np.bincount(listed.codes, counts, len(listed.names)).astype(np.int64)
        return StepReads(bucket.own_ms, first_ms, *columns, by_camera, merged_slots(slots, listed))

    def _coded(self, text: bytes) -> Labels:
        """A camera keeps its code. Arrow looks the names up without a Python object for each."""
        names = pc.split_pattern(pa.array([text]).cast(pa.string()), "\0").values[:-1]
        if len(names) and (codes := pc.index_in(names, self._name_array)).null_count:
            self._name_array = pc.unique(pa.concat_arrays([self._name_array, names]))
            self._names = self._name_array.to_pylist()
            codes = pc.index_in(names, self._name_array)
        return Labels(self._names, np.array(codes if len(names) else [], np.int64))


def as_stored(reads: HashedReads, end_ms: int, step_ms: int) -> StepReads:
    """Take a batch's reads of one step, in any order."""
    cameras, times_ms = reads.cameras, reads.times_ms
    columns = reads.vehicles, cameras, seconds_of(times_ms, step_ms)
    slots = merged_slots(slots_of(times_ms, step_ms), cameras)
    return StepReads(end_ms, int(times_ms.min()), *columns, cameras.counts(), slots)


def _packed(reads: StepReads) -> bytes:
    used = reads.reads_by_camera > 0
    names = "\0".join([*compress(reads.cameras.names, used.tolist()), ""]).encode()
    columns = [reads.plates, (used.cumsum() - 1)[reads.cameras.codes], reads.seconds]
    columns += [reads.reads_by_camera[used], reads.slots_by_camera[used]]
    parts = (np.ascontiguousarray(*own).data for own in zip(columns, _COLUMNS, strict=False))
    return b"".join([_HEAD.pack(len(reads.plates), used.sum(), len(names)), *parts, names])


def _columns_of(stored: bytes) -> list[Any]:
    """Join the columns of these batches. A sighting's camera is a place among all their names."""
    batches, sizes = zip(*_batches_in(stored), strict=True) if stored else ((), ())
    columns = [
        np.frombuffer(b"".join([batch[at] for batch in batches]), kind)
        for at, kind in enumerate(_COLUMNS)
    ]
    sightings, cameras = np.array(sizes, np.int64).reshape(-1, 2).T
    columns[1] = columns[1] + (cameras.cumsum() - cameras).repeat(sightings)
    return columns


def _batches_in(stored: bytes) -> Iterator[tuple[list[memoryview], tuple[int, int]]]:
    view, at = memoryview(stored), 0
    while at < len(stored):
        sightings, cameras, name_bytes = _HEAD.unpack_from(stored, at)
        at, columns = at + _HEAD.size, []
        counts = sightings, sightings, sightings, cameras, cameras, name_bytes
        for count, kind in zip(counts, _COLUMNS, strict=True):
            columns.append(view[at : (at := at + count * kind.itemsize)])
        yield columns, (sightings, cameras)


def _without_repeats(reads: StepReads, known: StepReads) -> StepReads:
    """Keep each camera's earliest read of a plate, unless it has one among those known."""
    plates = np.concatenate([known.plates, reads.plates])
    cameras: Ints = np.concatenate([known.cameras.codes, reads.cameras.codes])
    if not len(rows := possible_repeats(plates, cameras)):
        return reads
    seconds = np.append(np.full(len(known.plates), -1), reads.seconds)
    rows = rows[np.lexsort((seconds[rows], cameras[rows], plates[rows]))]
    kept = np.ones(len(plates), bool)
    kept[rows[1:]] = (np.diff(plates[rows]) != 0) | (np.diff(cameras[rows]) != 0)
    own = kept[len(known.plates) :]
    return replace(
        reads, plates=reads.plates[own], cameras=reads.cameras.take(own), seconds=reads.seconds[own]
    )
