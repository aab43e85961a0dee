"""A step's reads as the bytes that Redis holds: its set's members, and each camera's counts."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import orjson
import pandas as pd

from mfdstream.worker.state.pseudonyms import CachedHashes, Pseudonyms
from mfdvd.cameras.slots import merged_slots
from mfdvd.labels import Labels
from mfdvd.measuring.steps import StepReads
from mfdvd.timebase import Ints

_PACKED_READ = np.dtype([("plate", "<i8"), ("camera", "<i8")])


class ReadCodec:
    def __init__(self, pseudonyms: Pseudonyms) -> None:
        self._camera_hashes = CachedHashes(pseudonyms).of

    def pack(self, plates: Ints, cameras: Labels) -> bytes:
        members = np.empty(len(plates), _PACKED_READ)
        members["plate"] = plates
        members["camera"] = self._camera_hashes(cameras.names)[cameras.codes]
        return members.tobytes()

    def unpack(
        self, end_ms: int, first_ms: int, packed: bytes, entries: Sequence[bytes]
    ) -> StepReads:
        names, counts, slots = (
            list(chain(*column)) for column in zip(*map(orjson.loads, entries), strict=True)
        )
        listed = Labels.of(names)
        members = np.frombuffer(packed, _PACKED_READ)
        codes = pd.Index(self._camera_hashes(listed.names)).get_indexer(pd.Index(members["camera"]))
        return StepReads(
            end_ms,
            first_ms,
            members["plate"],
            Labels(listed.names, codes),
            np.bincount(listed.codes, counts).astype(np.int64),
            merged_slots(np.array(slots, np.int64), listed),
        )


def camera_counts(cameras: Labels, reads: Ints, slots: Ints) -> str:
    """One entry for all cameras: a command for each would cost as much as the plates."""
    return orjson.dumps([cameras.names, reads.tolist(), slots.tolist()], default=list).decode()


def without(packed: bytes, known: bytes) -> bytes:
    """Return the members that are not among the known ones."""
    ours, theirs = np.frombuffer(packed, _PACKED_READ), np.frombuffer(known, _PACKED_READ)
    # Comparing whole members is slow, so plates alone narrow them down first.
    theirs = theirs[pd.Index(theirs["plate"]).isin(ours["plate"])]
    return ours[~np.isin(ours, theirs)].tobytes()
