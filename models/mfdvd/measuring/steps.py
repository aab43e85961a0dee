"""A step's reads, and which step comes next."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfdvd.labels import Labels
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

    @cached_property
    def rows_by_camera(self) -> Ints:
        return self.cameras.counts()


class Step(NamedTuple):
    """`arrivals` are its own reads, and any late ones of earlier steps."""

    end_ms: int
    arrivals: Sequence[StepReads]
    data_start_ms: int | None
    # If the wall clock closed it, because no later read came: when reads last came in.
    silent_from_ms: int | None = None
    # The camera of each vehicle whose plate was not read.
    unread: Labels | None = None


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
