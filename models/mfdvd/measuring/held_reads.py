"""Gather each step's reads until the late ones are in, for sensors/late_legs.py."""

from collections import defaultdict

from mfdvd.measuring.steps import Step, StepReads
from mfdvd.sensors.late_legs import steps_behind

_LEAST_LATE_SHARE = 0.03


class HeldReads:
    def __init__(self, step_ms: int) -> None:
        self._behind_ms = steps_behind(step_ms) * step_ms
        self._held: defaultdict[int, list[StepReads]] = defaultdict(list)

    def take(self, step: Step) -> list[StepReads]:
        """Return all reads of the step behind, or none if this one brought few late reads."""
        due_ms, late, on_time = step.end_ms - self._behind_ms, 0, 0
        for reads in step.arrivals:
            self._held[reads.end_ms].append(reads)
            late += len(reads.plates) * (due_ms <= reads.end_ms < step.end_ms)
            on_time += len(reads.plates) * (reads.end_ms == step.end_ms)
        due = self._held[due_ms]
        for end_ms in [end_ms for end_ms in self._held if end_ms <= due_ms]:
            del self._held[end_ms]
        return due if late > _LEAST_LATE_SHARE * on_time else []
