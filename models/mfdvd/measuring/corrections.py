"""What the journeys add to each step: each region's true traffic, and its journey delay.

Only reads that come in time show a camera's health. A late one is counted, at its camera's rates.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, repeat, starmap
from typing import NamedTuple

import numpy as np

from mfdvd.measuring.own_reads import OwnReads
from mfdvd.model import CameraSet, Journeys
from mfdvd.plate_table import PlateTable
from mfdvd.running_sums import JointSums
from mfdvd.sensors.drag import Drag, RecentDrag
from mfdvd.sensors.evidence import Evidence, JointJourneys, Legs, Routes
from mfdvd.sensors.health import Health, OtherReads
from mfdvd.sensors.journey_delay import JourneyDelay
from mfdvd.sensors.lateness import AwaitedReads, Behind, LateDelay, steps_behind
from mfdvd.sensors.scatter import Scatter, Silence
from mfdvd.sensors.trails import LONGEST_LEG_SECONDS, Trails
from mfdvd.timebase import MINUTE_MS, SECOND_MS, Floats, Ints, Mask

# After a gap in all reads, many plates lack their earlier passages for about this long.
_SETTLING_MS = 15 * MINUTE_MS
# And a few for this long.
RELEARNING_MS = LONGEST_LEG_SECONDS * SECOND_MS
# A step with no read is a gap if steps lately had this many. That memory fades in each such step.
_GAP_READS, _GAP_FADING = 30, 0.98
# With more late reads than this share, the plates are followed a second time.
_LEAST_LATE_SHARE = 0.03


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


_ON_TIME, _DELAYS, _STEPS, _AWAITED = map(
    Corrected._fields.index, ("on_time", "delays", "steps", "awaited")
)


class Findings(NamedTuple):
    """What is known of one region's cameras after a step. See `Health` and `Present`."""

    relearning: bool
    repeated: float
    unmatched: float
    is_muddled: bool
    silence: Silence
    legs: Legs
    drag: Drag | None
    faults: Ints
    passed: Floats


class Followed(NamedTuple):
    """What a step's timely reads show, and all those of the step behind if many were late."""

    timely: Evidence
    behind: Behind | None


class Corrections:
    """For regions that all have journeys, or of which none has."""

    def __init__(
        self,
        regions: Sequence[CameraSet],
        journeys: Sequence[Journeys],
        running: JointSums,
        longest_ms: int,
        plates: PlateTable,
    ) -> None:
        self._cameras, self._step_ms = running.cameras, running.step_ms
        joint = JointJourneys(journeys) if journeys else None
        self._trails, self._routes = Trails(self._step_ms, plates), Routes(joint, self._cameras)
        self.health, self._awaited = Health(regions, joint, running), AwaitedReads(running)
        self._timing = _Timing(joint, running) if joint else None
        self.scatter = Scatter(regions, joint, running) if joint else None
        self._late_trails = Trails(self._step_ms)
        # The plates, cameras and times of recent steps, until their late reads are in.
        self._held: defaultdict[int, list[Ints]] = defaultdict(list)
        # Those of the latest step, between cameras that are not out of line.
        self._legs = Legs(*np.empty((len(Legs._fields), 0), np.int64))
        self._drag: Drag | None = None
        self.unseen: Floats | float = 1.0
        # By [age, field of `Corrected`, region], for each recent step.
        ages, fields = max(longest_ms // self._step_ms, self._awaited.ages), len(Corrected._fields)
        self._steps = running.by_region("steps", ages * fields).reshape(ages, fields, -1)
        self._sums = np.zeros((ages + 1, fields, self._cameras.count))
        # The end of the last step, when all reads last began, and their recent number in a step.
        self._last_ms, self._since_ms, self._usual_reads = running.by_region("clock", 3)
        (self._gap_ms,) = running.by_region("gap", 1)

    def follow(
        self, ends_ms: Sequence[int], arrivals: Sequence[Sequence[OwnReads]]
    ) -> Iterator[Followed]:
        """Follow the plates through these consecutive steps, each of which `step` then takes."""
        timely, behind = [], []
        for end_ms, own in zip(ends_ms, arrivals, strict=True):
            for reads in own:
                times = reads.seconds + (reads.end_ms - self._step_ms) // SECOND_MS
                table = np.array([reads.plates, reads.cameras, times])
                timely += [table] * (reads.end_ms == end_ms)
                if self._timing:
                    self._held[reads.end_ms].append(table)
            behind.append(self._follow_behind(end_ms, own) if self._timing else None)
        return map(Followed, self._evidence(self._trails, timely, ends_ms[0], len(ends_ms)), behind)

    def step(
        self,
        end_ms: int,
        arrivals: Sequence[OwnReads],
        unread: Floats,
        followed: Followed,
        silent: Mask,
    ) -> None:
        evidence, health, total = followed.timely, self.health, self._cameras.tally
        links, late = evidence.links, {}
        frames: Floats | Ints = links.passages
        for reads in arrivals:
            if age := (end_ms - reads.end_ms) // self._step_ms:
                late[age] = health.believable(reads.rows_by_camera.astype(float))[0]
            else:
                frames = reads.reads_by_camera
        settled = self._advance(end_ms, total(links.passages))
        others = OtherReads(frames - links.passages, unread, sum(late.values(), 0.0 * unread))
        slow = self._timing.delay.slow() if self._timing else silent
        counts = health.step(evidence, others, settled, slow, silent)
        self.unseen = health.triples.unseen(evidence)
        self._legs = evidence.legs.without(health.named.out_of_line)
        delay = np.zeros(self._cameras.count)
        if self._timing:
            delay = self._delay_of(self._timing, followed, silent, settled)
            self._drag = self._timing.drag.step(self._legs, health.passed)
        trips = total(links.passages - links.linked - links.returns)
        wrong_clocks = health.named.having["clock"] | self._cameras.each(health.is_mistimed)
        mistimed = total(links.passages * wrong_clocks)
        sums = self._cameras.sum(unread), mistimed, delay, trips, np.sign(delay)
        self._steps[0, :_STEPS], self._steps[0, _STEPS] = (*counts, counts.passed, *sums), 1.0
        self._take_late(late)
        np.add.accumulate(self._steps, out=self._sums[1:])

    def over(self, since: Ints, until: Ints) -> list[list[Corrected]]:
        """Return each region's sums over spans, which begin and end so many steps ago."""
        sums = self._sums.take(since, axis=0) - self._sums.take(until, axis=0)
        sums[:, _STEPS] = (since - until)[:, None]
        return [list(map(Corrected._make, own)) for own in sums.transpose(2, 0, 1).tolist()]

    def findings(self) -> Iterator[Findings]:
        health, places = self.health, self._cameras.slices
        end_ms, drag = self._last_ms.item(0), self._drag
        return map(
            Findings,
            [bool(self._timing) and end_ms - own < RELEARNING_MS for own in self._gap_ms.tolist()],
            health.repeated.tolist(),
            health.unmatched.tolist(),
            health.is_muddled.tolist(),
            self.scatter.silences if self.scatter else repeat(Silence()),
            self._legs_by_region(),
            [drag and Drag(drag.legs[own], drag.drag[own], drag.flow[own]) for own in places],
            [health.named.firsts[own] for own in places],
            [health.passed[own] for own in places],
        )

    def for_coverage(self, reads: Ints) -> Floats:
        """Return the reads without a babbling camera's, which would make the rest look silent."""
        believable: Floats = np.ceil(self.health.believable(reads.astype(float))[0])
        return believable

    def _follow_behind(self, end_ms: int, arrivals: Sequence[OwnReads]) -> Behind | None:
        due_ms = end_ms - steps_behind(self._step_ms) * self._step_ms
        due = self._held[due_ms]
        for own_ms in [own_ms for own_ms in self._held if own_ms <= due_ms]:
            del self._held[own_ms]
        late = [reads.rows for reads in arrivals if due_ms <= reads.end_ms < end_ms]
        if not (due and late):
            return None
        on_time = sum(reads.rows for reads in arrivals if reads.end_ms == end_ms)
        if not (regions := np.sum(late, axis=0) > _LEAST_LATE_SHARE * on_time).any():
            return None
        if not regions.all():
            due = [table[:, self._cameras.each(regions)[table[1]]] for table in due]
        return Behind(next(self._evidence(self._late_trails, due, due_ms, 1)).legs, regions)

    def _evidence(
        self, trails: Trails, tables: Sequence[Ints], first_end_ms: int, steps: int
    ) -> Iterator[Evidence]:
        passages = trails.follow(*(np.hstack(tables) if tables else np.empty((3, 0), np.int64)))
        start = (first_end_ms - self._step_ms) // SECOND_MS
        numbers = (passages.time - start) // (self._step_ms // SECOND_MS)
        return self._routes.evidence(passages, numbers, steps)

    def _advance(self, end_ms: int, reads: Floats) -> Mask:
        """Make room for a new step. Return the regions whose reads have come for long enough."""
        passed = min(max(int(end_ms - self._last_ms.item(0)) // self._step_ms, 1), len(self._steps))
        self._steps[passed:] = self._steps[:-passed]
        self._steps[:passed] = 0.0
        self._last_ms[:] = end_ms
        if passed > 1:
            self._since_ms[:] = end_ms
        usual = (self._usual_reads + reads) / 2.0
        if np.count_nonzero(reads) < len(reads):
            in_gap = (reads == 0) & (self._usual_reads >= _GAP_READS)
            self._since_ms[in_gap] = self._gap_ms[in_gap] = end_ms
            usual = np.where(reads, usual, self._usual_reads * _GAP_FADING)
        self._usual_reads[:] = usual
        settled: Mask = self._since_ms <= end_ms - _SETTLING_MS
        return settled

    def _delay_of(
        self, timing: "_Timing", followed: Followed, silent: Mask, settled: Mask
    ) -> Floats:
        """Return the step's delays, or 0. Amend the step whose late legs are in."""
        health, behind = self.health, followed.behind
        out_of_line = health.named.out_of_line
        unusable = out_of_line | silent
        reading = np.where(unusable | self._cameras.each(~settled), 0.0, health.reading)
        passed = np.where(out_of_line, 0.0, health.true_reads)
        overdue = timing.delay.overdue(followed.timely.links.onward, passed, reading)
        timely = timing.delay.step(self._legs, unusable, overdue)
        behind = behind and behind._replace(legs=behind.legs.without(out_of_line))
        factor, amendment = timing.late.step(timely.timed, behind, unusable)
        if amendment is not None:
            self._steps[timing.late.behind, _DELAYS] *= amendment
        return np.fmax(timely.delay * factor, 0.0)

    def _take_late(self, late: dict[int, Floats]) -> None:
        """Add each camera's late reads to their own steps, by age."""
        ages = self._awaited.ages
        arrived = np.zeros((len(self._steps), self._cameras.count))
        for age, reads in late.items():
            if age < len(self._steps):
                counts = self.health.count(reads)
                self._steps[age, : len(counts)] += counts
                arrived[age] = counts.passed
        awaited = self._awaited.step(self._steps[:ages, _ON_TIME], arrived[:ages])
        self._steps[:ages, _AWAITED], self._steps[ages:, _AWAITED] = awaited, 0.0

    def _legs_by_region(self) -> list[Legs]:
        """In each region's, its cameras count from 0."""
        cameras, legs = self._cameras, self._legs
        if cameras.count == 1:
            return [legs]
        regions = cameras.region[legs.origin]
        edges, firsts = regions.searchsorted(np.arange(cameras.count + 1)), cameras.firsts[regions]
        origin, destination, timed_by = np.array([*legs[:2], legs.timed_by]) - firsts
        return [
            Legs(origin[at], destination[at], legs.duration[at], legs.free_flow[at], timed_by[at])
            for at in starmap(slice, pairwise(edges.tolist()))
        ]


class _Timing:
    """What the legs' times tell."""

    def __init__(self, journeys: JointJourneys, running: JointSums) -> None:
        self.delay, self.late = JourneyDelay(journeys, running), LateDelay(journeys, running)
        self.drag = RecentDrag(running)
