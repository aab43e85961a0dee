"""What a region's journeys add to each step: its true traffic, and its journey delay.

Only reads that come in time show a camera's health. A late one is counted, at its camera's rates.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mfdvd.labels import NameIndex
from mfdvd.measuring.held_reads import HeldReads
from mfdvd.measuring.steps import Step, StepReads
from mfdvd.model import CameraSet, Journeys
from mfdvd.running_sums import RunningSums
from mfdvd.sensors.drag import Drag, recent_drag
from mfdvd.sensors.evidence import Evidence, Legs, Routes
from mfdvd.sensors.health import Health, OtherReads
from mfdvd.sensors.journey_delay import JourneyDelay
from mfdvd.sensors.late_legs import LateDelay
from mfdvd.sensors.lateness import LATEST_MS, awaited
from mfdvd.sensors.scatter import Scatter
from mfdvd.sensors.trails import LONGEST_LEG_SECONDS, Trails
from mfdvd.timebase import MINUTE_MS, SECOND_MS, Floats, Ints, Mask

# After a gap in all reads, many plates lack their earlier passages for about this long.
_SETTLING_MS = 15 * MINUTE_MS
# And a few for this long.
RELEARNING_MS = LONGEST_LEG_SECONDS * SECOND_MS
# A step with no read is a gap if steps lately had this many. That memory fades in each such step.
_GAP_READS, _GAP_FADING = 30, 0.98


class Corrected(NamedTuple):
    """Sums over some steps. A vehicle counts once for each camera that it passed.

    `passed` is what the working cameras would have read at their usual rates, and `awaited` what
    is still to come from late ones. `mistimed` were read by cameras with a wrong clock. The delays
    are summed over the `timed` steps that have one. `trips` are plates with no read in the hour
    before, as counted.
    """

    true: float
    false: float
    passed: float
    on_time: float
    unread: float
    mistimed: float
    delays: float
    trips: float
    timed: float
    steps: float
    awaited: float

    @property
    def journey_delay(self) -> float | None:
        return max(self.delays / self.timed, 1.0) if 2 * self.timed > self.steps else None


class Followed(NamedTuple):
    """What a step's timely reads show, and all those of the step behind if many were late."""

    timely: Evidence
    behind: Evidence | None


class Corrections:
    """`stored` is an earlier instance's `memory`. The reads are coded by the camera set."""

    def __init__(
        self,
        cameras: CameraSet,
        journeys: Journeys | None,
        step_ms: int,
        longest_ms: int,
        stored: Mapping[str, Floats] | None = None,
    ) -> None:
        self._step_ms, self._size = step_ms, len(cameras.names)
        self._index, self.running = NameIndex(cameras.names), RunningSums(step_ms, stored)
        self._trails, self._routes = Trails(step_ms), Routes(journeys, self._size)
        self.health = Health(cameras, journeys, self.running)
        self._delay = JourneyDelay(journeys, self.running) if journeys else None
        self._held, self._late_trails = HeldReads(step_ms), Trails(step_ms)
        self._late_delay = LateDelay(journeys, self.running) if journeys else None
        self.scatter = (
            Scatter(journeys, np.array(cameras.shares), self.running) if journeys else None
        )
        # Those of the latest step, between cameras that are not out of line.
        self.legs: Legs | None = None
        self.drag: Drag | None = None
        self.unseen: Floats = np.ones(self._size)
        self._ages = max(LATEST_MS // step_ms, 1) + 1
        # A row of `Corrected` for each recent step, the newest first.
        shape = (max(longest_ms // step_ms, self._ages), len(Corrected._fields))
        self._steps = self.running.values("steps", math.prod(shape)).reshape(shape)
        self._sums = np.zeros((shape[0] + 1, shape[1]))
        # The end of the last step, when all reads last began, and their recent number in a step.
        self._clock = self.running.values("clock", 3)
        self._gap_ms = self.running.values("gap", 1)

    @property
    def memory(self) -> dict[str, Floats]:
        """It is no copy, and changes with the next step."""
        return self.running.by_name

    @property
    def latest(self) -> Corrected:
        return Corrected(*self._steps[0].tolist())

    @property
    def relearning(self) -> bool:
        """Whether the journeys have yet to get over a gap in all reads."""
        return bool(self._delay and self._clock[0] - self._gap_ms[0] < RELEARNING_MS)

    def make_room(self, reads: int) -> None:
        self._trails.make_room(reads, int(self._clock[0]) // SECOND_MS)

    def follow(self, steps: Sequence[Step]) -> Iterator[Followed]:
        """Follow the plates through these consecutive steps, each of which `step` then takes."""
        own = [reads for step in steps for reads in step.arrivals if reads.end_ms == step.end_ms]
        behind = []
        for step in steps:
            due = self._held.take(step) if self._late_delay else []
            found = self._evidence(self._late_trails, due, due[0].end_ms, 1) if due else iter(())
            behind.append(next(found, None))
        return map(Followed, self._evidence(self._trails, own, steps[0].end_ms, len(steps)), behind)

    def _evidence(
        self, trails: Trails, arrivals: Sequence[StepReads], first_end_ms: int, steps: int
    ) -> Iterator[Evidence]:
        columns = [
            (r.plates, r.cameras.codes, r.seconds + (r.end_ms - self._step_ms) // SECOND_MS)
            for r in arrivals
            if _is_timed(r)
        ]
        passages = trails.follow(*(np.hstack(columns) if columns else np.empty((3, 0), np.int64)))
        start = (first_end_ms - self._step_ms) // SECOND_MS
        numbers = (passages.time - start) // (self._step_ms // SECOND_MS)
        return self._routes.evidence(passages, numbers, steps)

    def step(self, step: Step, followed: Followed, silent: Mask) -> None:
        evidence = followed.timely
        late, frames, timed = {}, evidence.links.passages, True
        for reads in step.arrivals:
            if age := (step.end_ms - reads.end_ms) // self._step_ms:
                late[age] = self.health.believable(reads.cameras.counts().astype(float))[0]
                continue
            frames, timed = reads.reads_by_camera.astype(float), _is_timed(reads)
            if not timed:
                links = evidence.links._replace(passages=reads.cameras.counts().astype(float))
                evidence = evidence._replace(links=links)
        passages, unread = evidence.links.passages, self._unread(step)
        settled = self._advance(step.end_ms, passages.sum(), timed)
        others = OtherReads(frames - passages, unread, sum(late.values(), 0 * unread))
        slow = self._delay.slow() if self._delay else silent
        counts = self.health.step(evidence, others, settled, slow, silent)
        self.unseen = self.health.gates.unseen(evidence)
        out_of_line = self.health.gates.out_of_line
        reading = self.health.reading * ~silent * settled
        delay = self._delay_of(followed._replace(timely=evidence), out_of_line, silent, reading)
        trips = (passages - evidence.links.linked - evidence.links.returns).sum()
        self.legs = evidence.legs.without(out_of_line)
        if self._delay:
            self.drag = recent_drag(self.running, self.legs, self.health.passed)
        mistimed = passages[self.health.named.having("clock") | self.health.is_mistimed].sum()
        others_sums = unread.sum(), mistimed, delay, trips, delay > 0
        self._steps[0] = *counts, counts.passed, *others_sums, 1, 0

        arrived = np.zeros(len(self._steps))
        for age, reads_by_camera in late.items():
            if age < len(self._steps):
                counts = self.health.count(reads_by_camera)
                self._steps[age, : len(counts)] += counts
                arrived[age] = counts.passed
        on_time = self._steps[: self._ages, Corrected._fields.index("on_time")]
        self._steps[:, -1] = 0
        self._steps[: self._ages, -1] = awaited(self.running, on_time, arrived[: self._ages])
        self._steps.cumsum(axis=0, out=self._sums[1:])

    def over(self, since_ms: int, until_ms: int) -> Corrected:
        """The span is counted from the latest step's end, and so is not after 0."""
        sums = self._sums[-since_ms // self._step_ms] - self._sums[-until_ms // self._step_ms]
        *totals, _, to_come = sums.tolist()
        return Corrected._make((*totals, (until_ms - since_ms) // self._step_ms, to_come))

    def for_coverage(self, reads: Ints) -> Ints:
        """Return the reads without a babbling camera's, which would make the rest look silent."""
        return np.ceil(self.health.believable(reads.astype(float))[0]).astype(np.int64)

    def _delay_of(
        self, followed: Followed, out_of_line: Mask, silent: Mask, reading: Floats
    ) -> float:
        """Return the step's delay, or 0. Amend the step whose late legs are in."""
        if not (self._delay and self._late_delay):
            return 0
        true = self.health.true_reads
        timely = self._delay.step(followed.timely, out_of_line, silent, true, reading)
        factor, amendment = self._late_delay.step(timely, followed.behind, out_of_line, silent)
        self._steps[self._late_delay.behind, Corrected._fields.index("delays")] *= amendment
        return 0 if math.isnan(timely.delay) else timely.delay * factor

    def _advance(self, end_ms: int, reads: float, timed: bool) -> bool:
        """Make room for a new step. Return whether reads have been coming for long enough."""
        last_ms, since_ms, usual = self._clock.tolist()
        passed = min(max(int(end_ms - last_ms) // self._step_ms, 1), len(self._steps))
        self._steps[passed:] = self._steps[:-passed].copy()
        self._steps[:passed] = 0
        if not timed or (not reads and usual >= _GAP_READS):
            since_ms = self._gap_ms[0] = end_ms
        elif passed > 1:
            since_ms = end_ms
        self._clock[:] = end_ms, since_ms, (usual + reads) / 2 if reads else usual * _GAP_FADING
        return bool(end_ms - since_ms >= _SETTLING_MS)

    def _unread(self, step: Step) -> Floats:
        if step.unread is None:
            return np.zeros(self._size)
        places = self._index.places(step.unread.names)[step.unread.codes]
        return np.bincount(places[places >= 0], minlength=self._size).astype(float)


def _is_timed(reads: StepReads) -> bool:
    """Reads that an earlier release stored have no times."""
    return not len(reads.seconds) or reads.seconds.min() >= 0
