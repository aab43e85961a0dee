"""The sliding windows of one region."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import repeat, zip_longest

import numpy as np

from mfdvd.labels import NameIndex
from mfdvd.measuring.corrections import Corrections
from mfdvd.measuring.delays import Delays, FeedState, Span, WindowDelay
from mfdvd.measuring.inflows import Inflows
from mfdvd.measuring.layout import Layout, Region
from mfdvd.measuring.measurement import FULL_TRUST, NOT_KNOWN, Measurement, Present
from mfdvd.measuring.steps import Step
from mfdvd.paper.delay import HeldSamples
from mfdvd.paper.volume import SlidingVolume
from mfdvd.saturation import Part
from mfdvd.sensors.coverage import LOWEST_COVERAGE, CameraMemory, Coverage
from mfdvd.sensors.stops import StepActivity, slots_until
from mfdvd.sensors.witnesses import Testimony, Trust, Witnesses
from mfdvd.timebase import MINUTE_MS, step_end

# The present flow is the mean over both spans. Over a shorter one it beats with the traffic lights.
_FLOW_MINUTES, _RECENT_MINUTES = (3, 6), 10


class RegionWindows:
    def __init__(self, region: Region, layout: Layout, memory: CameraMemory | None) -> None:
        self._region, self._layout, self._step_ms = region, layout, layout.step_ms
        self.delays = Delays(region, layout)
        self._volume = SlidingVolume(
            [n * MINUTE_MS // self._step_ms for n in layout.window_minutes]
        )
        self._reads, self._distinct_reads = _StepTotals(self._step_ms), _StepTotals(self._step_ms)
        self._all_reads = _StepTotals(self._step_ms)
        listed = region.whole and region.whole.cameras
        self._all_cameras = NameIndex(list(listed)) if listed else None
        past = memory or CameraMemory()
        self.stops, self.coverage = past.stops, None
        if region.camera_set and region.camera_set.shares:
            self.coverage = Coverage(region.camera_set, layout.step_ms, layout.longest_ms, past)
        cameras = region.camera_set.names if region.camera_set else region.cameras
        self._cameras = None if cameras is None else NameIndex(list(cameras))
        self.corrections, self._model = None, ""
        if region.camera_set and region.camera_set.peak:
            self._model = _digest(region)
            stored = past.running if past.model == self._model else None
            self.corrections = Corrections(
                region.camera_set, region.journeys, layout.step_ms, layout.longest_ms, stored
            )
        self._witnesses = None
        shares = region.camera_set.shares if region.camera_set else None
        if self.corrections and region.agreement and region.journeys and shares:
            usual = region.agreement, region.journeys, shares
            self._witnesses = Witnesses(*usual, self.corrections.running)
        self._learns_anew = past.model != self._model
        self._present_spans_ms = [
            min(step_end(minutes * MINUTE_MS - 1, self._step_ms), layout.longest_ms)
            for minutes in (*_FLOW_MINUTES, _RECENT_MINUTES)
        ]
        self._inflows = Inflows(region, self._present_spans_ms[-1]) if region.gates else None

    @property
    def memory(self) -> CameraMemory:
        memory = self.coverage.memory if self.coverage else CameraMemory(stops=self.stops)
        if self.corrections:
            return replace(memory, running=self.corrections.memory, model=self._model)
        return memory

    def restore(self, closed_ms: int, step: Step) -> None:
        self._count_all_reads(step)
        if self._inflows:
            self._inflows.count(step)
        step = step.seen_by(self._cameras)
        if self.corrections:
            (evidence,) = self.corrections.follow([step])
            if self._learns_anew and self.coverage:
                self.corrections.step(step, evidence, self.coverage.silent)
        recent = [r for r in step.arrivals if r.end_ms > closed_ms - self._layout.longest_ms]
        self._count_plates([again := Step(closed_ms, recent, None)])
        self._count_reads(again)

    def make_room(self) -> None:
        self._volume.make_room(reads := 2 * max(self._distinct_reads.values(), default=0))
        if self.corrections:
            self.corrections.make_room(reads)

    def close(self, steps: Sequence[Step], samples: HeldSamples) -> list[list[Measurement]]:
        wholes, steps = steps, [step.seen_by(self._cameras) for step in steps]
        self._count_plates(steps)
        volumes = self._volume.following(len(steps)).T.tolist()
        congestion = self.delays.at(samples, np.array([step.end_ms for step in steps]))
        evidence = self.corrections.follow(steps) if self.corrections else iter(())

        measured = []
        for whole, step, by_length, (jammed, feed, delays) in zip(
            wholes, steps, volumes, congestion, strict=True
        ):
            self._count_all_reads(whole)
            self._count_reads(step)
            found = next(evidence, None)
            if self.corrections and self.coverage and found:
                self.corrections.step(step, found, self.coverage.silent)
            self._check_cameras(step, jammed or self._journeys_are_jammed())
            if self.corrections and self.corrections.scatter and self.coverage and found:
                self.corrections.scatter.step(self.coverage.silent, found.timely.links)
            lengths, cuts = self._layout.window_minutes, self.delays.cuts
            windows = zip(lengths, cuts, by_length, delays, strict=True)
            present = self._present(step.end_ms)
            trust = self._weigh(step.end_ms, feed, present)
            measured.append([self._measure(step, *own, feed, present, trust) for own in windows])
            if self._inflows:
                inflows = self._inflows.step(whole, self.corrections, present.silent)
                for window in measured[-1]:
                    window.inflows = inflows
        for totals in (self._reads, self._distinct_reads, self._all_reads):
            totals.forget(steps[-1].end_ms - self._layout.longest_ms)
        return measured

    def _count_plates(self, steps: Sequence[Step]) -> None:
        self._volume.move_to(steps[0].end_ms // self._step_ms)
        self._volume.add(
            [step.end_ms // self._step_ms for step in steps for _ in step.arrivals],
            [reads.end_ms // self._step_ms for step in steps for reads in step.arrivals],
            [reads.counted for step in steps for reads in step.arrivals],
        )

    def _count_reads(self, step: Step) -> None:
        for reads in step.arrivals:
            self._reads.add(reads.end_ms, int(reads.reads_by_camera.sum()))
            self._distinct_reads.add(reads.end_ms, len(reads.plates))

    def _count_all_reads(self, step: Step) -> None:
        for reads in step.arrivals if self._region.whole else ():
            plates = reads.plates
            if self._all_cameras is not None:
                plates = plates[reads.rows_of(self._all_cameras.found(reads.cameras.names))]
            self._all_reads.add(reads.end_ms, len(plates))

    def _journeys_are_jammed(self) -> bool:
        if not (self.corrections and (journeys := self._region.journeys)):
            return False
        delay = self.corrections.latest.journey_delay
        return delay is not None and journeys.slowdown(delay) >= self._region.jam_slowdown

    def _check_cameras(self, step: Step, jammed: bool) -> None:
        end_ms = step.end_ms
        own = next((reads for reads in step.arrivals if reads.end_ms == end_ms), None)
        slots = int(np.bitwise_or.reduce(own.slots_by_camera)) if own else 0
        if step.silent_from_ms is not None:
            # Reads dated later are a fast camera's, and no sign that any still come.
            slots &= slots_until(step.silent_from_ms, end_ms, self._step_ms)
        activity = StepActivity(slots, jammed, overdue=step.silent_from_ms is not None)
        if self.coverage:
            if self.corrections:
                self.coverage.weigh(self.corrections.unseen)
            by_camera = np.zeros(1, np.int64)
            for reads in sorted(step.arrivals, key=lambda reads: reads.end_ms):
                counts = reads.cameras.counts()
                if self.corrections:
                    counts = self.corrections.for_coverage(counts)
                    if reads.end_ms < end_ms:
                        self.coverage.take_back_silence(reads.end_ms, end_ms, counts > 0)
                by_camera = by_camera + counts
            self.coverage.step(end_ms, by_camera, activity)
        else:
            self.stops.step(end_ms, self._step_ms, self._distinct_reads.get(end_ms, 0), activity)
        self.stops.forget(end_ms - self._layout.longest_ms)

    def _weigh(self, end_ms: int, feed: FeedState, present: Present) -> Trust:
        if not (self._witnesses and self.corrections):
            return FULL_TRUST
        odd = self.corrections.health.is_muddled
        drag = None if odd else present.drag
        told = Testimony(
            feed.usable_slowdown, present.recent_journey_delay, drag, feed.is_idle, odd
        )
        return self._witnesses.step(end_ms, told)

    def _measure(
        self,
        step: Step,
        minutes: int,
        cuts: list[Span],
        volume: int,
        delay: WindowDelay,
        feed: FeedState,
        present: Present,
        trust: Trust,
    ) -> Measurement:
        end_ms, length_ms = step.end_ms, minutes * MINUTE_MS
        start_ms = end_ms - length_ms
        measured = Measurement(
            self._region.name,
            minutes,
            end_ms,
            volume,
            self._reads.between(start_ms, end_ms),
            delay.delay,
            delay.segments,
            warming_up=step.data_start_ms is None or start_ms < step.data_start_ms,
            distinct_reads=self._distinct_reads.between(start_ms, end_ms),
            lost_share=self.stops.lost_share(start_ms, end_ms),
            feed=feed,
            present=present,
            trust=trust,
            coverage=self._coverage(start_ms, end_ms) if self.coverage else None,
        )
        if self._region.whole:
            everyone = self._all_reads.between(start_ms, end_ms)
            measured.outside_reads = everyone - measured.distinct_reads
        if self.corrections:
            measured.corrected = self.corrections.over(-length_ms, 0)
            measured.relearning, health = self.corrections.relearning, self.corrections.health
            measured.repeated, measured.unmatched = health.repeated, health.unmatched
            if self.corrections.scatter:
                measured.silence = self.corrections.scatter.silence
        if self._region.feed or self.corrections:
            spans = [(start_ms + since_ms, start_ms + until_ms) for since_ms, until_ms in cuts]
            measured.parts = list(self._parts(measured, spans, delay.slowdowns))
        return measured

    def _parts(
        self, window: Measurement, spans: list[Span], feeds: Sequence[float]
    ) -> Iterator[Part]:
        """A part with too few cameras is taken to be like the whole window."""
        for (since_ms, until_ms), feed in zip_longest(spans, feeds):
            share, sums = (until_ms - since_ms) / (window.end_ms - window.start_ms), None
            reads: float = self._distinct_reads.between(since_ms, until_ms)
            if self.corrections:
                sums = self.corrections.over(since_ms - window.end_ms, until_ms - window.end_ms)
                reads = sums.passed + sums.awaited
            coverage = self._coverage(since_ms, until_ms)
            flow = reads / coverage / share if coverage >= LOWEST_COVERAGE else window.flow
            yield Part(share, flow, feed, sums.journey_delay if sums else None)

    def _present(self, end_ms: int) -> Present:
        if not (self._region.feed or self._region.journeys):
            return NOT_KNOWN
        *spans_ms, recent_ms = self._present_spans_ms
        flows = [self._flow(end_ms, span_ms) for span_ms in spans_ms]
        flow = sum(flows) / len(flows) if all(flows) else None
        silent = np.flatnonzero(self.coverage.silent) if self.coverage else None
        if not (own := self.corrections):
            return Present(flow, silent=silent)
        delays = own.latest.journey_delay, own.over(-recent_ms, 0).journey_delay
        return Present(flow, *delays, own.legs, own.drag, own.health.named.firsts(), silent)

    def _flow(self, end_ms: int, span_ms: int) -> float:
        """Return the corrected reads a minute, or 0 if they cannot be told."""
        start_ms = end_ms - span_ms
        coverage = self._coverage(start_ms, end_ms)
        if coverage < LOWEST_COVERAGE or self.stops.lost_share(start_ms, end_ms):
            return 0.0
        if self.corrections:
            sums = self.corrections.over(-span_ms, 0)
            reads = sums.passed + sums.awaited
        else:
            reads = self._distinct_reads.between(start_ms, end_ms)
        return reads / coverage * MINUTE_MS / span_ms

    def _coverage(self, start_ms: int, end_ms: int) -> float:
        return self.coverage.over(start_ms, end_ms, self._distinct_reads) if self.coverage else 1.0


class _StepTotals(dict[int, int]):
    """A count for each recent step, by its end."""

    def __init__(self, step_ms: int) -> None:
        self._step_ms = step_ms

    def add(self, end_ms: int, count: int) -> None:
        self[end_ms] = self.get(end_ms, 0) + count

    def between(self, start_ms: int, end_ms: int) -> int:
        return sum(map(self.get, range(end_ms, start_ms, -self._step_ms), repeat(0)))

    def forget(self, until_ms: int) -> None:
        for end_ms in [end_ms for end_ms in self if end_ms <= until_ms]:
            del self[end_ms]


def _digest(region: Region) -> str:
    """Of what the running sums rest on."""
    line = {"feed_factor", "feed_power", "feed_reach"}
    sections = filter(None, (region.camera_set, region.journeys))
    parts = (section.model_dump_json(exclude=line) for section in sections)
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]
