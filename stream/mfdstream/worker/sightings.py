"""A step's reads as the bytes that Redis holds: its sightings, and tallies for each camera."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import orjson
import pandas as pd

from mfdstream.worker.pseudonyms import CachedHashes, Pseudonyms
from mfdvd.blackouts import merged_slots
from mfdvd.labels import Labels
from mfdvd.steps import StepReads
from mfdvd.timebase import Ints

_SIGHTING = np.dtype([("plate", "<i8"), ("camera", "<i8")])


class SightingCodec:
    def __init__(self, pseudonyms: Pseudonyms) -> None:
        self._camera_hashes = CachedHashes(pseudonyms).of

    def pack(self, plates: Ints, cameras: Labels) -> bytes:
        sightings = np.empty(len(plates), _SIGHTING)
        sightings["plate"] = plates
        sightings["camera"] = self._camera_hashes(cameras.names)[cameras.codes]
        return sightings.tobytes()

    def unpack(
        self, end_ms: int, first_ms: int, packed: bytes, tallies: Sequence[bytes]
    ) -> StepReads:
        names, counts, slots = (
            list(chain(*column)) for column in zip(*map(orjson.loads, tallies), strict=True)
        )
        listed = Labels.of(names)
        sightings = np.frombuffer(packed, _SIGHTING)
        codes = pd.Index(self._camera_hashes(listed.names)).get_indexer(
            pd.Index(sightings["camera"])
        )
        return StepReads(
            end_ms,
            first_ms,
            sightings["plate"],
            Labels(listed.names, codes),
            np.bincount(listed.codes, counts).astype(np.int64),
            merged_slots(np.array(slots, np.int64), listed),
        )


def tally(cameras: Labels, reads: Ints, slots: Ints) -> str:
    """One entry for all cameras: a command for each would cost as much as the plates."""
    return orjson.dumps([cameras.names, reads.tolist(), slots.tolist()], default=list).decode()


def without(packed: bytes, known: bytes) -> bytes:
    """Return the sightings that are not among the known ones."""
    ours, theirs = np.frombuffer(packed, _SIGHTING), np.frombuffer(known, _SIGHTING)
    # Comparing whole sightings is slow, so plates alone narrow them down first.
    theirs = theirs[pd.Index(theirs["plate"]).isin(ours["plate"])]
    return ours[~np.isin(ours, theirs)].tobytes()
