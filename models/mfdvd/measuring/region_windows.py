"""Put one region's measurements together, from what a step has shown of it."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from mfdvd.labels import NameIndex
from mfdvd.measuring.corrections import Corrected, Findings
from mfdvd.measuring.delays import Delays, FeedState, StepDelays
from mfdvd.measuring.layout import Layout, Region, Spans
from mfdvd.measuring.measurement import FULL_TRUST, NOT_KNOWN, Measurement, Present
from mfdvd.measuring.steps import Step
from mfdvd.running_sums import Fading, RunningSums
from mfdvd.saturation import Part
from mfdvd.sensors.coverage import LOWEST_COVERAGE, Coverage
from mfdvd.sensors.stops import StopDetector
from mfdvd.sensors.witnesses import Testimony, Trust, Witnesses
from mfdvd.timebase import HOUR_MS, MINUTE_MS, Floats, Ints

# Drivers who go round a camera lower its rate too, so the better rates are the cameras' own.
_BETTER_RATES = 0.8


class Totals(NamedTuple):
    """A region's, for each of `Spans.all`. `with_outside` has the cameras that its model lacks."""

    reads: Sequence[int]
    distinct: Sequence[int]
    with_outside: Sequence[int]
    coverage: Sequence[float]
    corrected: Sequence[Corrected]


class RegionWindows:
    """`running` is given where the region's cameras are corrected."""

    def __init__(
        self,
        region: Region,
        layout: Layout,
        spans: Spans,
        stops: StopDetector,
        coverage: Coverage | None,
        running: RunningSums | None,
    ) -> None:
        self._region, self._minutes, self._spans = region, layout.window_minutes, spans
        self.stops, self.coverage, self.delays = stops, coverage, Delays(region, spans)
        self._witnesses = None
        shares = region.camera_set.shares if region.camera_set else None
        if running and region.agreement and region.journeys and shares:
            self._witnesses = Witnesses(region.agreement, region.journeys, shares, running)
        recent_ms = -spans.all[spans.recent][0]
        self.inflows = Inflows(region, recent_ms, running) if region.gates else None
        self._lengths_ms = [until_ms - since_ms for since_ms, until_ms in spans.all]

    def journeys_are_jammed(self, corrected: Sequence[Corrected]) -> bool:
        if not (corrected and (journeys := self._region.journeys)):
            return False
        delay = corrected[self._spans.step].journey_delay
        return delay is not None and journeys.slowdown(delay) >= self._region.jam_slowdown

    def measure(
        self,
        step: Step,
        volumes: Sequence[int],
        congestion: StepDelays,
        totals: Totals,
        silent: Ints | None,
        found: Findings | None,
    ) -> list[Measurement]:
        region, spans, end_ms, feed = self._region, self._spans, step.end_ms, congestion.feed
        # By span, as far as the model can correct them.
        reads = [sums.passed + sums.awaited for sums in totals.corrected] or totals.distinct
        present = self._present(end_ms, reads, totals, silent, found)
        trust = self._weigh(end_ms, feed, present, found.is_muddled) if found else FULL_TRUST
        passed = found.passed if found else None
        inflows = self.inflows.step(step, passed, present.silent) if self.inflows else {}
        windows = []
        for minutes, whole, parts, volume, delay in zip(
            self._minutes, spans.wholes, spans.parts, volumes, congestion.windows, strict=True
        ):
            start_ms = end_ms - minutes * MINUTE_MS
            window = Measurement(
                region.name,
                minutes,
                end_ms,
                volume,
                totals.reads[whole],
                delay.delay,
                delay.segments,
                warming_up=step.data_start_ms is None or start_ms < step.data_start_ms,
                distinct_reads=totals.distinct[whole],
                lost_share=self.stops.lost_share(start_ms, end_ms),
                feed=feed,
                coverage=totals.coverage[whole] if self.coverage else None,
                trust=trust,
                present=present,
                inflows=inflows,
            )
            if region.whole:
                window.outside_reads = totals.with_outside[whole] - window.distinct_reads
            if found:
                window.corrected, window.silence = totals.corrected[whole], found.silence
                window.relearning = found.relearning
                window.repeated, window.unmatched = found.repeated, found.unmatched
            if region.feed or found:
                window.parts = self._parts(window, parts, reads, totals, delay.slowdowns)
            windows.append(window)
        return windows

    def _parts(
        self,
        window: Measurement,
        spans: Sequence[int],
        reads: Sequence[float],
        totals: Totals,
        feeds: Sequence[float],
    ) -> list[Part]:
        """A part with too few cameras is taken to be like the whole window."""
        parts, length_ms, sums = [], window.window_minutes * MINUTE_MS, totals.corrected
        for span, feed in zip_longest(spans, feeds):
            share, coverage = self._lengths_ms[span] / length_ms, totals.coverage[span]
            flow = reads[span] / coverage / share if coverage >= LOWEST_COVERAGE else window.flow
            parts.append(Part(share, flow, feed, sums[span].journey_delay if sums else None))
        return parts

    def _present(
        self,
        end_ms: int,
        reads: Sequence[float],
        totals: Totals,
        silent: Ints | None,
        found: Findings | None,
    ) -> Present:
        if not (self._region.feed or self._region.journeys):
            return NOT_KNOWN
        flows = []
        for span in self._spans.flows:
            coverage, span_ms = totals.coverage[span], self._lengths_ms[span]
            is_lost = coverage < LOWEST_COVERAGE or self.stops.lost_share(end_ms - span_ms, end_ms)
            flows.append(0.0 if is_lost else reads[span] / coverage * MINUTE_MS / span_ms)
        flow = sum(flows) / len(flows) if all(flows) else None
        if not found:
            return Present(flow, silent=silent)
        latest, recent = totals.corrected[self._spans.step], totals.corrected[self._spans.recent]
        delays = latest.journey_delay, recent.journey_delay
        return Present(flow, *delays, found.legs, found.drag, found.faults, silent)

    def _weigh(self, end_ms: int, feed: FeedState, present: Present, is_muddled: bool) -> Trust:
        if not self._witnesses:
            return FULL_TRUST
        drag, delay = None if is_muddled else present.drag, present.recent_journey_delay
        told = Testimony(feed.usable_slowdown, delay, drag, feed.is_idle, is_muddled)
        return self._witnesses.step(end_ms, told)


class Inflows:
    """How many vehicles an hour came through each of a region's gates, in the last `span_ms`.

    A gate need not be one of the cameras that the region counts.
    """

    def __init__(self, region: Region, span_ms: int, running: RunningSums | None) -> None:
        self._gates, self._span_ms = NameIndex(region.gates), span_ms
        self._reads: dict[int, Ints] = {}
        names = region.camera_set.names if region.camera_set else []
        self._places = NameIndex(names).places(region.gates)
        rates = [rate for *_, rate in region.journeys.gates] if region.journeys else []
        unread = region.camera_set and region.camera_set.unread
        legible = 1 - np.array([*(unread or [0.0] * len(names)), 0])[self._places]
        self._usual_rate = legible * np.quantile(rates or [1], _BETTER_RATES)
        if running:
            sums = running.values("inflow", 2 * len(region.gates)).reshape(2, -1)
            self._sums = Fading(sums, running.step_ms, span_ms // 2)

    def count(self, step: Step) -> Floats:
        """Return the reads that arrived at each gate. The step has those of all cameras."""
        arrived = np.zeros(len(self._places))
        for reads in step.arrivals:
            names, counts = reads.cameras.names, np.zeros(len(arrived), np.int64)
            ours = self._gates.found(names)
            counts[self._gates.places(names)[ours]] = reads.rows_by_camera[ours]
            self._reads[reads.end_ms] = self._reads.get(reads.end_ms, 0) + counts
            arrived += counts
        return arrived

    def step(self, step: Step, passed: Floats | None, silent: Ints | None) -> dict[str, float]:
        """It is NaN where the gate's camera is silent. `passed` is by camera, where corrected."""
        arrived, since_ms = self.count(step), step.end_ms - self._span_ms
        self._reads = {end_ms: own for end_ms, own in self._reads.items() if end_ms > since_ms}
        inflows = np.sum([0 * arrived, *self._reads.values()], axis=0) * HOUR_MS / self._span_ms
        if passed is not None:
            sums = self._sums.add(
                np.where(self._places >= 0, passed[self._places], arrived), arrived
            )
            inflows *= (sums[0] + 1) / (sums[1] + 1) / self._usual_rate
        if silent is not None:
            # Nothing is known of how quiet a camera may be that is not the model's.
            is_silent = (self._places[:, None] == silent).any(axis=1)
            inflows[np.where(self._places >= 0, is_silent, inflows == 0)] = np.nan
        return dict(zip(self._gates.names, inflows.tolist(), strict=True))
