"""A step's reads as the bytes that Redis holds: its set's members, and each camera's counts.

A member is the plate's pseudonym (8 bytes), a hash of the camera (6), and the second within the
step (2). Formats 1 and 2 had 8 bytes of the same hash, and no second.
"""

from collections.abc import Sequence
from itertools import chain, compress
from typing import Any

import numpy as np
import orjson
import pandas as pd
from numpy.typing import NDArray

from mfdstream.worker.state.camera_hashes import CAMERA_BITS, CAMERA_MASK, CameraHashes
from mfdstream.worker.state.pseudonyms import Pseudonyms
from mfdvd.labels import Labels
from mfdvd.measuring.steps import StepReads
from mfdvd.sensors.stops import merged_slots
from mfdvd.timebase import Ints

_MEMBER = np.dtype([("plate", "<i8"), ("place", "<u8")])
_NO_SECOND = 0xFFFF
_ODD_MIXER = 0x2545F4914F6CDD1D


class ReadCodec:
    def __init__(self, pseudonyms: Pseudonyms) -> None:
        self._cameras = CameraHashes(pseudonyms)

    def pack(self, plates: Ints, cameras: Labels, seconds: Ints) -> bytes:
        members = np.empty(len(plates), _MEMBER)
        members["plate"] = plates
        members["place"] = self._cameras.of(cameras.names)[cameras.codes] | seconds << CAMERA_BITS
        return members.tobytes()

    def unpack(
        self, end_ms: int, first_ms: int, packed: bytes, entries: Sequence[bytes]
    ) -> StepReads:
        names, counts, slots = (
            list(chain(*column)) for column in zip(*map(orjson.loads, entries), strict=True)
        )
        listed, members = self._cameras.labels(names), np.frombuffer(packed, _MEMBER)
        seconds = (members["place"] >> CAMERA_BITS).astype(np.int64)
        return StepReads(
            end_ms,
            first_ms,
            members["plate"],
            self._cameras.named(_cameras_of(members)),
            seconds,
            np.bincount(listed.codes, counts, len(listed.names)).astype(np.int64),
            merged_slots(np.array(slots, np.int64), listed),
        )


def camera_counts(names: Sequence[str], reads: Ints, slots: Ints) -> bytes:
    """One entry for all cameras with reads: a command for each would cost as much as the plates."""
    used = reads > 0
    columns = [list(compress(names, used.tolist())), reads[used], slots[used]]
    return orjson.dumps(columns, option=orjson.OPT_SERIALIZE_NUMPY)


def upgraded(packed: bytes) -> bytes:
    """Turn members of an earlier format into ours."""
    members = np.frombuffer(packed, _MEMBER).copy()
    members["place"] |= _NO_SECOND << CAMERA_BITS
    return members.tobytes()


def first_reads(packed: bytes, known: bytes = b"") -> bytes:
    """Keep each camera's earliest read of a plate, unless it has one among the known members."""
    ours, theirs = np.frombuffer(packed, _MEMBER), np.frombuffer(known, _MEMBER)
    # Comparing whole members is slow, so one number for each first finds the few that may repeat.
    members = np.concatenate([theirs, ours]) if len(theirs) else ours
    marks = members["plate"] * _ODD_MIXER + _cameras_of(members)
    ordered = np.sort(marks)
    if not len(shared := ordered[1:][ordered[1:] == ordered[:-1]]):
        return packed
    rows = np.flatnonzero(pd.Series(marks, copy=False).isin(shared))
    rows = rows[np.lexsort((members["place"][rows], rows >= len(theirs)))]
    pairs = pd.DataFrame({"plate": members["plate"][rows], "camera": _cameras_of(members[rows])})
    kept = np.arange(len(members)) >= len(theirs)
    kept[rows[pairs.duplicated()]] = False
    return members[kept].tobytes()


def _cameras_of(members: NDArray[Any]) -> Ints:
    cameras: Ints = (members["place"] & CAMERA_MASK).astype(np.int64)
    return cameras
