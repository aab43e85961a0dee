"""Share a step's reads out among regions, whose cameras lie end to end (see running_sums.py)."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from mfdvd.labels import Labels, NameIndex
from mfdvd.measuring.steps import StepReads
from mfdvd.running_sums import Blocks
from mfdvd.timebase import Ints

# A vehicle is another one in each region, so its number is moved on by this for each. Two numbers
# then meet no more often than two plates' hashes do.
_NEXT_REGION = 0x5851F42D4C957F2D


class OwnReads(NamedTuple):
    """A `StepReads`, with a row for each region that a read is in. A camera is its place."""

    end_ms: int
    plates: Ints
    cameras: Ints
    seconds: Ints
    # The plates for the volume, and the region of each.
    counted: Ints
    counted_in: Ints
    rows_by_camera: Ints
    reads_by_camera: Ints
    # These are by region.
    rows: Ints
    reads: Ints
    slots: Ints


class RegionCameras:
    def __init__(self, regions: Sequence[Collection[str]]) -> None:
        # No camera has a blank name, and no block may be empty.
        lists = [list(own) or [""] for own in regions]
        self.blocks = Blocks([len(own) for own in lists])
        self.names = [name for own in lists for name in own]
        distinct = Labels.of(self.names)
        self._index, self._distinct = NameIndex(distinct.names), distinct.codes
        # Where regions overlap, a camera has several places. They are side by side in `_places`.
        self._places, self._copies = distinct.codes.argsort(kind="stable"), distinct.counts()
        self._ends = self._copies.cumsum()

    def arranged(self, names: Sequence[str], values: Ints) -> Ints:
        """Take a value for each of these names, and give it to each of their places."""
        # The last is for the names that no region has.
        distinct = np.zeros(len(self._copies) + 1, np.int64)
        distinct[self._index.places(names)] = values
        return distinct[self._distinct]

    def share(self, reads: StepReads) -> OwnReads:
        blocks, names = self.blocks, reads.cameras.names
        plates, seconds = reads.plates, reads.seconds
        cameras = self._index.places(names)[reads.cameras.codes]
        if len(self._index.found(names)) < len(names):
            rows = (cameras >= 0).nonzero()[0]
            plates, cameras, seconds = plates[rows], cameras[rows], seconds[rows]
        if len(self._copies) < blocks.size:
            copies = self._copies[cameras]
            starts = (self._ends[cameras] - copies.cumsum()).repeat(copies)
            cameras = self._places[starts + np.arange(len(starts))]
            plates, seconds = plates.repeat(copies), seconds.repeat(copies)
        regions = blocks.region[cameras]
        if blocks.count > 1:
            plates = plates + regions * _NEXT_REGION

        rows_by_camera = np.bincount(cameras, minlength=blocks.size)
        reads_by_camera = self.arranged(names, reads.reads_by_camera)
        rows = blocks.tally(rows_by_camera)
        return OwnReads(
            reads.end_ms,
            plates,
            cameras,
            seconds,
            *_counted(reads, plates, regions, rows),
            rows_by_camera,
            reads_by_camera,
            rows,
            blocks.tally(reads_by_camera),
            np.bitwise_or.reduceat(self.arranged(names, reads.slots_by_camera), blocks.firsts),
        )


def all_as_one(reads: StepReads) -> OwnReads:
    """For the one region that has every camera. They count as one."""
    rows, frames = np.array([len(reads.plates)]), reads.reads_by_camera.sum(keepdims=True)
    slots = np.bitwise_or.reduce(reads.slots_by_camera, keepdims=True)
    columns = reads.plates, np.zeros(len(reads.plates), np.int64), reads.seconds
    counted = reads.counted, np.zeros(len(reads.counted), np.int64)
    return OwnReads(reads.end_ms, *columns, *counted, rows, frames, rows, frames, slots)


def _counted(reads: StepReads, plates: Ints, regions: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """A region that has all of the step's rows counts the step's own set of plates."""
    if reads.distinct is None or not (has_all := rows == len(reads.plates)).any():
        return plates, regions
    others, whole = ~has_all[regions], np.flatnonzero(has_all)
    members = reads.counted + whole[:, None] * _NEXT_REGION
    return (
        np.concatenate([plates[others], members.ravel()]),
        np.concatenate([regions[others], whole.repeat(len(reads.counted))]),
    )
