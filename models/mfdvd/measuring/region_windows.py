"""Put one region's measurements together, from what a step has shown of it."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from mfdvd.measuring.corrections import Corrected, Findings
from mfdvd.measuring.delays import Delays, FeedState, StepDelays
from mfdvd.measuring.inflows import Inflows
from mfdvd.measuring.layout import Layout, Region, Spans
from mfdvd.measuring.measurement import FULL_TRUST, NOT_KNOWN, Measurement, Present
from mfdvd.measuring.steps import Step
from mfdvd.running_sums import RunningSums
from mfdvd.saturation import Part
from mfdvd.sensors.coverage import LOWEST_COVERAGE, Coverage
from mfdvd.sensors.stops import StopDetector
from mfdvd.sensors.witnesses import Testimony, Trust, Witnesses
from mfdvd.timebase import MINUTE_MS, Ints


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
