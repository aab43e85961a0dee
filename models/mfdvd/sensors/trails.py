"""Follow each plate from camera to camera. Only its last two cameras are remembered.

A passage is a vehicle going past a camera, however many frames that reports. A leg is the drive
from one passage to the next. Times here are whole seconds since the epoch.
"""

import math
from typing import NamedTuple

import numpy as np

from mfdvd.plate_table import PlateTable
from mfdvd.timebase import MINUTE_MS, SECOND_MS, Ints, Mask

LONGEST_LEG_SECONDS = 3600
# A camera that reads a plate again this soon is still looking at the same passage.
REPEAT_SECONDS = 90
NONE = -1
# Few drivers come round to the same camera this soon. A read that is sent twice does.
_AGAIN_SECONDS = 600
# A "plate" that passes more cameras than this in a minute is a camera's word for an unread one.
_MOST_CAMERAS = 10

_CAMERA_BITS = 17
_CAMERA_MASK = CAMERA_LIMIT = (1 << _CAMERA_BITS) - 1


class Passages(NamedTuple):
    """A vehicle passed `camera` at `time`, `duration` after `origin`, and `earlier` before that.

    Each of those two is `NONE` if there was no such passage within the longest leg's time.
    It passed `again` if one of the two was at this same camera, a few minutes ago.
    """

    time: Ints
    camera: Ints
    origin: Ints
    duration: Ints
    earlier: Ints
    again: Mask

    def is_leg(self) -> Mask:
        came: Mask = (self.origin != NONE) & (self.origin != self.camera)
        return came

    def take(self, rows: Ints | Mask | slice) -> "Passages":
        return Passages._make(column[rows] for column in self)


class Trails:
    def __init__(self, step_ms: int = MINUTE_MS, table: PlateTable | None = None) -> None:
        # A minute, or a part of one that no step cuts, so that a worker and a replay agree.
        self._minute = math.gcd(step_ms, MINUTE_MS) // SECOND_MS
        self._table = table or PlateTable()
        # Each is a time and a camera in one number: the plate's last read, and the passage before.
        # The second time is the age at that read.
        self._known = self._table.columns(np.int64, np.int32)

    def follow(self, plates: Ints, cameras: Ints, times: Ints) -> Passages:
        """Take reads in any order, but none earlier than those of the call before.

        Sorting by plate and time puts each read beside the one before it. A plate's first read
        finds that one in the table instead. The passages come in no particular order.
        """
        if not len(plates):
            return Passages(times, times, times, times, times, times > 0)
        start = int(times.min())
        self._known.keep_after = (start - LONGEST_LEG_SECONDS - 1) << _CAMERA_BITS
        self._table.make_room(len(plates))
        bits = _CAMERA_BITS + (int(times.max()) - start).bit_length()
        keys = np.sort(self._table.rows(plates) << bits | (times - start) << _CAMERA_BITS | cameras)
        plate_rows, reads = keys >> bits, (keys & ((1 << bits) - 1)) + (start << _CAMERA_BITS)
        edges = np.diff(plate_rows, prepend=-1, append=-1) != 0
        firsts, lasts = np.flatnonzero(edges[:-1]), np.flatnonzero(edges[1:])
        last_reads, origins = self._known.arrays

        before = np.roll(reads, 1)
        before[firsts] = last_reads[plate_rows[firsts]]
        time, camera = reads >> _CAMERA_BITS, reads & _CAMERA_MASK
        duration, origin = time - (before >> _CAMERA_BITS), before & _CAMERA_MASK
        repeat = (origin == camera) & (duration <= REPEAT_SECONDS)

        # Where each read's passage came from. A repeat shares that with the read before it.
        stored = origins[plate_rows[firsts]].astype(np.int64)
        stored_from = before[firsts] - (before[firsts] & _CAMERA_MASK) - stored
        came_from = before.copy()
        came_from[firsts] = np.where(repeat[firsts], stored_from, before[firsts])
        came_from = came_from[np.maximum.accumulate(np.arange(len(keys)) * (edges[:-1] | ~repeat))]
        earlier = np.roll(came_from, 1)
        earlier[firsts] = stored_from

        last_reads[plate_rows[lasts]] = reads[lasts]
        age = (time[lasts] << _CAMERA_BITS) - came_from[lasts]
        origins[plate_rows[lasts]] = age.clip(max=2 * LONGEST_LEG_SECONDS << _CAMERA_BITS)
        since_earlier = time - (earlier >> _CAMERA_BITS)
        earlier &= _CAMERA_MASK
        again = (origin == camera) & (duration <= _AGAIN_SECONDS)
        again |= (earlier == camera) & (since_earlier <= _AGAIN_SECONDS)
        return Passages(
            time,
            camera,
            np.where(duration <= LONGEST_LEG_SECONDS, origin, NONE),
            duration,
            np.where(since_earlier <= LONGEST_LEG_SECONDS, earlier, NONE),
            again,
        ).take(self._of_vehicles(np.flatnonzero(~repeat), plate_rows, time))

    def _of_vehicles(self, rows: Ints, plate_rows: Ints, time: Ints) -> Ints:
        """Leave out the minutes in which a plate is everywhere. The rows are sorted by both."""
        minutes = (plate_rows << 32 | time // self._minute)[rows]
        crowded = minutes[_MOST_CAMERAS:][minutes[_MOST_CAMERAS:] == minutes[:-_MOST_CAMERAS]]
        return rows[~np.isin(minutes, crowded)] if len(crowded) else rows
