"""A step's reads, and which step comes next."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfdvd.labels import Labels, NameIndex
from mfdvd.timebase import DAY_MS, SECOND_MS, Ints

LONGEST_SILENCE_MS = DAY_MS
LAST_SECOND = 0xFFFE


@dataclass(frozen=True)
class StepReads:
    """Reads of the step that ends at `end_ms`. Camera row `i` saw `plates[i]`.

    The rows are distinct reads: a camera's repeats of a plate within the step are one. `seconds`
    has the time of the first, from the step's start.
    """

    end_ms: int
    first_ms: int
    plates: Ints
    cameras: Labels
    seconds: Ints
    # In the order of `cameras.names`.
    reads_by_camera: Ints
    slots_by_camera: Ints
    # Each plate once, as the step's set in Redis has them. None where there is no such set.
    distinct: Ints | None = None

    @property
    def counted(self) -> Ints:
        """The plates for the volume, to which repeats make no difference."""
        return self.plates if self.distinct is None else self.distinct

    def seen_by(self, cameras: NameIndex) -> "StepReads":
        """Leave out other cameras' reads, and code the rest by this list."""
        places, ours = cameras.places(self.cameras.names), cameras.found(self.cameras.names)
        by_camera = np.zeros((2, len(cameras.names)), np.int64)
        by_camera[:, places[ours]] = self.reads_by_camera[ours], self.slots_by_camera[ours]
        rows = self.rows_of(ours)
        own = Labels(cameras.names, places[self.cameras.codes[rows]])
        columns = self.plates[rows], own, self.seconds[rows], by_camera[0], by_camera[1]
        is_whole = len(own.codes) == len(self.plates)
        return StepReads(self.end_ms, self.first_ms, *columns, self.distinct if is_whole else None)

    def rows_of(self, codes: Ints) -> Ints | slice:
        """Return the rows of these cameras. A small region must not pay for the whole city's."""
        if len(codes) == len(self.cameras.names):
            return slice(None)
        order, firsts = self._by_camera
        counts = firsts[codes + 1] - firsts[codes]
        rows: Ints = order[
            np.arange(counts.sum()) + (firsts[codes + 1] - counts.cumsum()).repeat(counts)
        ]
        return rows

    @cached_property
    def _by_camera(self) -> tuple[Ints, Ints]:
        """The rows in order of their cameras, and where each camera's begin."""
        codes = self.cameras.codes.astype(np.min_scalar_type(len(self.cameras.names)))
        return codes.argsort(kind="stable"), np.append(0, self.cameras.counts().cumsum())


class Step(NamedTuple):
    """`arrivals` are its own reads, and any late ones of earlier steps."""

    end_ms: int
    arrivals: Sequence[StepReads]
    data_start_ms: int | None
    # If the wall clock closed it, because no later read came: when reads last came in.
    silent_from_ms: int | None = None
    # The camera of each vehicle whose plate was not read.
    unread: Labels | None = None

    def seen_by(self, cameras: NameIndex | None) -> "Step":
        """None stands for all cameras."""
        if cameras is None:
            return self
        return self._replace(arrivals=[reads.seen_by(cameras) for reads in self.arrivals])


def seconds_of(times_ms: Ints, step_ms: int) -> Ints:
    return np.minimum(times_ms % step_ms // SECOND_MS, LAST_SECOND)


@dataclass
class Timeline:
    """How far the output has come."""

    closed_ms: int | None = None
    data_start_ms: int | None = None
    last_data_ms: int | None = None

    def next_end(self, step_ms: int, next_data_ms: int | None) -> int | None:
        """Return the step to close next, given the end of the next step that has reads."""
        if self.closed_ms is None or self.last_data_ms is None:
            return next_data_ms
        if self.closed_ms - self.last_data_ms > LONGEST_SILENCE_MS:
            return next_data_ms
        return self.closed_ms + step_ms

    def advance(
        self,
        end_ms: int,
        step_ms: int,
        arrivals: Sequence[StepReads],
        silent_from_ms: int | None = None,
    ) -> Step:
        if self.closed_ms != end_ms - step_ms:
            self.data_start_ms = None
        if self.data_start_ms is None:
            # A straggler from an earlier step does not show that the data had begun.
            on_time = (reads.first_ms for reads in arrivals if reads.end_ms == end_ms)
            self.data_start_ms = min(on_time, default=None)
        if arrivals:
            self.last_data_ms = end_ms
        self.closed_ms = end_ms
        return Step(end_ms, arrivals, self.data_start_ms, silent_from_ms)
