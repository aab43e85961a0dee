"""How many vehicles passed each camera, given what it reported and what the journeys show.

Two rates stand between a camera's reads and the vehicles, and both are taken over their usual. The
read rate is the share of passing vehicles whose plate it gets right, which its triples show. The
true share is the share of its reads that are a real plate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfdvd.model import CameraSet
from mfdvd.running_sums import JointSums
from mfdvd.sensors.evidence import Evidence, JointJourneys, Links
from mfdvd.sensors.false_reads import FalseReads
from mfdvd.sensors.faults import NamedFaults, soundness_at
from mfdvd.sensors.triples import Triples
from mfdvd.timebase import MINUTE_MS, Floats, Mask

_RECENT_MS, _ORDER_MEMORY_MS = 5 * MINUTE_MS, 10 * MINUTE_MS
# More reads than this many times its usual peak, and a few, cannot all be vehicles.
_MOST_GROWTH, _SPARE_READS = 1.5, 20
_LOWEST_RATE, _HIGHEST_RATE = 0.2, 1.5
# No tide brings a camera more than this many times its usual share of the traffic.
_MOST_USUAL_SHARE = 2.0
# The share of plates that come again from which a camera is named, and a region's reads flagged.
_CAMERA_REPEATS, _REGION_REPEATS = 0.15, 0.025
# With less than this of its usual share in the last minute or so, a camera may have stopped.
_AT_WORK = 0.25
# Shares of all reads, from which the plates are muddled.
_MOST_BACKWARDS, _MOST_UNMATCHED = 0.2, 0.15
# From this share they are flagged. Less may be one camera that drivers go round.
MANY_OUT_OF_LINE = 0.03
# New plates over their usual share of the reads. In sound traffic that stays from 0.65 to 1.25.
_FEWEST_TRIPS, _MOST_TRIPS, _FEW_TRIPS, _TRIPS_MEMORY_MS = 0.5, 1.5, 100.0, 15 * MINUTE_MS
_FEW_READS = 9.0


class OtherReads(NamedTuple):
    """By camera, beside a step's passages: its repeated frames, unread plates and late reads."""

    repeats: Floats
    unread: Floats
    late: Floats


class Counts(NamedTuple):
    """By region: the reads that are `true`, the false plates, and the vehicles that `passed`."""

    true: Floats
    false: Floats
    passed: Floats


def most_reads(peaks: Floats, step_ms: int) -> Floats:
    """Return the most reads in a step that can be vehicles, from the usual peaks in a minute."""
    return (_MOST_GROWTH * peaks + _SPARE_READS) * max(step_ms / MINUTE_MS, 1)


class Health:
    def __init__(
        self, regions: Sequence[CameraSet], journeys: JointJourneys | None, running: JointSums
    ) -> None:
        self._cameras = cameras = running.cameras
        self._shares = np.hstack([np.array(own.shares) / sum(own.shares or ()) for own in regions])
        peaks = np.hstack([np.array(own.peak) for own in regions])
        self._most = self._most_strangers = most_reads(peaks, running.step_ms)
        self._legible = 1 - np.hstack([own.unread or [0.0] * len(own.names) for own in regions])
        self._linked = journeys.linked if journeys else np.zeros(cameras.size)
        self._arrivals = running.fading("arrivals", 3, _RECENT_MS)
        self._order = running.fading("order", 3, _ORDER_MEMORY_MS)
        self._trips = running.fading_by_region("trips", 2, _TRIPS_MEMORY_MS)
        self._false_reads = FalseReads(journeys, running) if journeys else None
        if journeys:
            self._frames = running.fading("frames", 2, MINUTE_MS)
        self._read_rate, self._true_share = np.ones((2, cameras.size))
        self.named = NamedFaults(running)
        self.triples = Triples(running, self.named)
        # By region: the share of its reads that seem to be sent twice, where that is many, and the
        # usual share of its cameras whose plates are unmatched.
        self.repeated, self.unmatched = np.zeros((2, cameras.count))
        # So many legs run backwards that the reads' times must be off, at no camera in particular.
        self.is_mistimed: Mask = np.zeros(cameras.count, bool)
        # So many plates are out of line that the rest show no camera's rates either.
        self.is_muddled: Mask = np.zeros(cameras.count, bool)
        # Of the last step: the true reads, the chance of reading a plate in time, and the vehicles.
        self.true_reads, self.reading, self.passed = np.zeros((3, cameras.size))

    def step(
        self, evidence: Evidence, others: OtherReads, settled: Mask, slow: Mask, silent: Mask
    ) -> Counts:
        """Update each camera's rates and faults from one step, and return the corrected counts.

        Until a region's trails have `settled` after a gap in all reads, its journeys prove nothing.
        """
        links, named, each = evidence.links, self.named, self._cameras.each
        self.triples.forget(silent | each(~settled))
        # Plates that came from another camera are real, however many they are.
        self._most = self._most_strangers + links.linked
        reads, babbling = self.believable(links.passages)
        unread = np.minimum(others.unread, np.maximum(self._most - reads, 0.0))
        on_time, illegible, late = self._arrivals.add(reads, unread, others.late)
        total = on_time + illegible + late + 1e-9
        over_usual = (total + 1.0) / (self._shares * each(self._cameras.sum(total)) + 1.0)
        in_order = self._judge_order(evidence)
        # A silent camera is made up for by the coverage, and must not count as a weak one too.
        heard = ((reads > 0.0) & ~babbling & each(settled & in_order)).astype(float)
        # Plates that are unread or still on their way are counted, and must not be made up for.
        due = on_time / total / self._legible
        mismatch = self.triples.mismatch(evidence, heard, due, over_usual)
        named.judge("unmatched", soundness_at(mismatch))
        rates = self.triples.rates(evidence, heard, due)
        self._judge_matches(in_order)
        if np.count_nonzero(self.is_muddled):
            muddled = each(self.is_muddled)
            rates[muddled], heard[muddled] = 1.0, 0.0

        if self._false_reads:
            repeats, firsts = self._frames.add(others.repeats * ~babbling, reads)
            allowed = np.maximum(1.0 - rates, 0.0) * 1.25 + repeats / (firsts + 1.0) / 2.0
            allowed += np.maximum(1.0 - _MOST_USUAL_SHARE / over_usual, 0.0) * 2.0
            stopped = firsts <= _AT_WORK * self._shares * each(self._cameras.sum(firsts))
            timed = heard * (~named.out_of_line & self._false_reads.fed(stopped))
            missed = np.maximum(1.0 - self._cameras.sum(self._shares * rates), 0.0)
            self._true_share = self._false_reads.step(evidence, timed, on_time, allowed, missed)
            soundness = np.maximum(self._false_reads.at_most, self._true_share)
            named.judge("false_reads", soundness, 1.0 - self._true_share)
        babbles = babbling | ((self._true_share < 0.35) & (over_usual > _MOST_USUAL_SHARE))
        named.judge("babbling", 1.0 - babbles, 1.0 - self._true_share)
        named.judge("late", 1.0 - late / (plenty := total + _FEW_READS), late / total)
        legible = (1.0 - illegible / plenty) / self._legible
        soundness = soundness_at(self.triples.weakness(evidence, heard, due, slow))
        named.judge("weak", np.minimum(soundness, legible), rates * legible)

        lowest = np.minimum(over_usual * self._true_share / _MOST_USUAL_SHARE, 1.0)
        self._read_rate = np.minimum(
            np.maximum(rates, np.maximum(lowest, _LOWEST_RATE)), _HIGHEST_RATE
        )
        self.true_reads, self.reading = reads * self._true_share, np.minimum(rates * due, 1.0)
        self.passed = (self.true_reads + unread + others.late) * self._legible / self._read_rate
        true, false, passed = self.count(reads, unread)
        if self._false_reads:
            self._count_trips(links, true, silent, settled & self._false_reads.legs_are_short)
        return Counts(true, false + self._spurious(links, reads, babbling), passed)

    def count(self, reads: Floats, unread: Floats | float = 0.0) -> Counts:
        """Take believable reads at the cameras' latest rates."""
        total, true = self._cameras.sum, reads * self._true_share
        passed = (true + unread) * self._legible / self._read_rate
        return Counts(total(true), total(reads - true), total(passed))

    def believable(self, reads: Floats) -> tuple[Floats, Mask]:
        """Give each camera that babbles its usual share of what the others saw. Say which do."""
        cameras, babbling = self._cameras, reads > self._most
        if not np.count_nonzero(babbling):
            return reads, babbling
        # If all of a region's do, none does.
        babbling &= cameras.each(cameras.any(~babbling))
        traffic = cameras.sum(reads, ~babbling) / cameras.sum(self._shares, ~babbling)
        usual = self._shares * cameras.each(traffic)
        return np.where(babbling, np.minimum(usual, reads), reads), babbling

    def _spurious(self, links: Links, reads: Floats, babbling: Mask) -> Floats:
        """Return the plates that were babbled, or that are a vehicle's second spelling."""
        plates = np.zeros(self._cameras.count)
        if np.count_nonzero(babbling):
            plates = self._cameras.sum((links.passages - reads - links.returns).clip(0), babbling)
        for region in (self.unmatched > MANY_OUT_OF_LINE).nonzero()[0].tolist():
            own = self._cameras.slices[region]
            # The second spelling links to no read before it.
            unlinked = self.true_reads[own] @ self._linked[own] - links.linked[own].sum()
            unmatched = reads[own] @ self.named.having["unmatched"][own]
            plates[region] += min(max(unlinked, 0), unmatched)
        return plates

    def _count_trips(self, links: Links, true: Floats, silent: Mask, counted: Mask) -> None:
        """Sum the plates that come from no other camera, and the usual number of those.

        A lower chance of reading a plate leaves fewer reads to each, and is allowed for.
        """
        total = self._cameras.sum
        chance = total(self._shares * self.reading * ~silent)
        new = np.maximum(true - self._cameras.tally(links.linked), 0.0) * chance
        self._trips.add(new * counted, total(self.true_reads * (1.0 - self._linked)) * counted)

    def _judge_matches(self, in_order: Mask) -> None:
        having, (new, usual) = self.named.having, self._trips.rows
        self.unmatched = self._cameras.sum(self._shares, having["unmatched"] & ~having["clock"])
        # Plates may also change on the way, or vehicles share them, at all cameras alike.
        trips = (new + _FEW_TRIPS) / (usual + _FEW_TRIPS)
        self.unmatched[(trips <= _FEWEST_TRIPS) | (trips >= _MOST_TRIPS)] = 1.0
        self.is_muddled = ~in_order | (self.unmatched > _MOST_UNMATCHED)

    def _judge_order(self, evidence: Evidence) -> Mask:
        """Return the regions whose reads are neither sent twice nor mistimed."""
        counts = evidence.again, evidence.backwards, evidence.links.passages
        (again, backwards, passages), total = self._order.add(*counts), self._cameras.sum
        self.named.judge("repeats", soundness_at(again / (passages + _FEW_READS) / _CAMERA_REPEATS))
        reads = total(passages) + _FEW_READS**2
        repeated = total(again) / reads
        are_many = repeated > _REGION_REPEATS
        self.repeated = repeated * are_many
        self.is_mistimed = total(backwards) / reads > _MOST_BACKWARDS
        in_order: Mask = ~(are_many | self.is_mistimed)
        return in_order
