"""How many vehicles passed each camera, given what it reported and what the journeys show.

Two rates stand between a camera's reads and the vehicles, and both are taken over their usual. The
read rate is the share of passing vehicles whose plate it gets right, which its gates show. The true
share is the share of its reads that are a real plate.
"""

from typing import NamedTuple

import numpy as np

from mfdvd.model import CameraSet, Journeys
from mfdvd.running_sums import RunningSums
from mfdvd.sensors.evidence import Evidence, Links
from mfdvd.sensors.false_reads import FalseReads
from mfdvd.sensors.faults import NamedFaults, soundness_at
from mfdvd.sensors.triples import Gates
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
_FEWEST_TRIPS, _MOST_TRIPS, _FEW_TRIPS, _TRIPS_MEMORY_MS = 0.5, 1.5, 100, 15 * MINUTE_MS
_FEW_READS = 9


class OtherReads(NamedTuple):
    """By camera, beside a step's passages: its repeated frames, unread plates and late reads."""

    repeats: Floats
    unread: Floats
    late: Floats


class Counts(NamedTuple):
    """Of some reads: those that are `true`, the false plates, and the vehicles that `passed`."""

    true: float
    false: float
    passed: float


def most_reads(peaks: Floats, step_ms: int) -> Floats:
    """Return the most reads in a step that can be vehicles, from the usual peaks in a minute."""
    return (_MOST_GROWTH * peaks + _SPARE_READS) * max(step_ms / MINUTE_MS, 1)


class Health:
    def __init__(self, cameras: CameraSet, journeys: Journeys | None, running: RunningSums) -> None:
        assert cameras.shares
        self._running, size = running, len(cameras.names)
        self._shares = np.array(cameras.shares) / sum(cameras.shares)
        self._most = self._most_strangers = most_reads(np.array(cameras.peak), running.step_ms)
        self._legible = 1 - np.array(cameras.unread or [0.0] * size)
        self._linked = np.array(journeys.linked if journeys else [0.0] * size)
        self._false_reads = FalseReads(journeys, running) if journeys else None
        self._read_rate, self._true_share = np.ones((2, size))
        self.named = NamedFaults(cameras.names, running)
        self.gates = Gates(self._shares, running, self.named)
        # The share of the region's reads that seem to be sent twice, where that is many.
        self.repeated = 0.0
        # The usual share of the cameras whose plates are unmatched.
        self.unmatched = 0.0
        # So many legs run backwards that the reads' times must be off, at no camera in particular.
        self.is_mistimed = False
        # Of the last step: the true reads, the chance of reading a plate in time, and the vehicles.
        self.true_reads, self.reading, self.passed = np.zeros((3, size))

    @property
    def is_muddled(self) -> bool:
        """Whether so many plates are out of line that the rest show no camera's rates either."""
        return bool(self.repeated) or self.is_mistimed or self.unmatched > _MOST_UNMATCHED

    def step(
        self, evidence: Evidence, others: OtherReads, settled: bool, slow: Mask, silent: Mask
    ) -> Counts:
        """Update each camera's rates and faults from one step, and return its corrected counts.

        Until the trails have `settled` after a gap in all reads, the journeys prove nothing.
        """
        links = evidence.links
        self.gates.forget(silent | (not settled))
        # Plates that came from another camera are real, however many they are.
        self._most = self._most_strangers + links.linked
        reads, babbling = self.believable(links.passages)
        unread = np.minimum(others.unread, np.maximum(self._most - reads, 0))
        counts = np.array([reads, unread, others.late])
        on_time, illegible, late = self._running.add("arrivals", counts, _RECENT_MS)
        total = on_time + illegible + late + 1e-9
        usual = self._shares * total.sum()
        over_usual = (total + 1) / (usual + 1)
        self._judge_order(evidence)
        # A silent camera is made up for by the coverage, and must not count as a weak one too.
        heard = (reads > 0) & ~babbling & (settled and not (self.repeated or self.is_mistimed))
        # Plates that are unread or still on their way are counted, and must not be made up for.
        due = on_time / total / self._legible
        mismatch = self.gates.mismatch(evidence, heard, due, over_usual)
        self.named.judge("unmatched", soundness_at(mismatch))
        gates = self.gates.rates(evidence, heard, due)
        only_unmatched = self.named.having("unmatched") & ~self.named.having("clock")
        self.unmatched = 1.0 if self._trips_are_odd() else float(self._shares[only_unmatched].sum())
        if self.is_muddled:
            gates, heard = np.ones_like(gates), np.zeros_like(heard)

        if self._false_reads:
            frames = np.array([others.repeats * ~babbling, reads])
            repeats, firsts = self._running.add("frames", frames, MINUTE_MS)
            allowed = (1 - gates).clip(0) * 1.25 + repeats / (firsts + 1) / 2
            allowed += (1 - _MOST_USUAL_SHARE / over_usual).clip(0) * 2
            at_work = firsts > _AT_WORK * self._shares * firsts.sum()
            timed = 1.0 * heard * ~self.gates.out_of_line * self._false_reads.fed_by(at_work)
            missed = max(1 - float((self._shares * gates).sum()), 0.0)
            self._true_share = self._false_reads.step(evidence, timed, on_time, allowed, missed)
            soundness = np.maximum(self._false_reads.at_most(), self._true_share)
            self.named.judge("false_reads", soundness, 1 - self._true_share)
        babbles = babbling | ((self._true_share < 0.35) & (over_usual > _MOST_USUAL_SHARE))
        self.named.judge("babbling", 1.0 - babbles, 1 - self._true_share)
        self.named.judge("late", 1 - late / (total + _FEW_READS), late / total)
        legible = (1 - illegible / (total + _FEW_READS)) / self._legible
        soundness = soundness_at(self.gates.weakness(evidence, heard, due, slow))
        self.named.judge("weak", np.minimum(soundness, legible), gates * legible)

        lowest = np.minimum(over_usual * self._true_share / _MOST_USUAL_SHARE, 1).clip(_LOWEST_RATE)
        self._read_rate = gates.clip(lowest, _HIGHEST_RATE)
        self.true_reads, self.reading = reads * self._true_share, np.minimum(gates * due, 1)
        self.passed = (self.true_reads + unread + others.late) * self._legible / self._read_rate
        if self._false_reads:
            chance = float(self._shares @ (self.reading * ~silent))
            self._judge_trips(links, chance, settled and self._false_reads.legs_are_short)
        true, false, passed = self.count(reads, unread)
        babbled = (links.passages - reads - links.returns)[babbling].clip(0).sum()
        # A vehicle with two spellings is two plates, and the second links to no read before it.
        unlinked = self.true_reads @ self._linked - links.linked.sum()
        twice = min(max(unlinked, 0), reads @ self.named.having("unmatched"))
        twice *= self.unmatched > MANY_OUT_OF_LINE
        return Counts(true, false + float(babbled + twice), passed)

    def count(self, reads: Floats, unread: Floats | float = 0.0) -> Counts:
        """Take believable reads at the cameras' latest rates."""
        true = reads * self._true_share
        passed = ((true + unread) * self._legible / self._read_rate).sum()
        return Counts(float(true.sum()), float((reads - true).sum()), float(passed))

    def believable(self, reads: Floats) -> tuple[Floats, Mask]:
        """Give each camera that babbles its usual share of what the others saw. Say which do."""
        babbling = reads > self._most
        if not babbling.any() or babbling.all():
            return reads, np.zeros_like(babbling)
        traffic = reads[~babbling].sum() / self._shares[~babbling].sum()
        return np.where(babbling, np.minimum(self._shares * traffic, reads), reads), babbling

    def _judge_trips(self, links: Links, chance: float, counts: bool) -> None:
        """Sum the plates that come from no other camera, and the usual number of those.

        A lower `chance` of reading a plate leaves fewer reads to each, and is allowed for.
        """
        new = max(self.true_reads.sum() - links.linked.sum(), 0) * chance
        usual = self.true_reads @ (1 - self._linked)
        self._running.add("trips", np.array([new, usual]) * counts, _TRIPS_MEMORY_MS)

    def _trips_are_odd(self) -> bool:
        """Whether plates change on the way, or vehicles share them, at all cameras alike."""
        new, usual = (self._running.values("trips", 2) + _FEW_TRIPS).tolist()
        return not _FEWEST_TRIPS < new / usual < _MOST_TRIPS

    def _judge_order(self, evidence: Evidence) -> None:
        counts = np.array([evidence.again, evidence.backwards, evidence.links.passages])
        again, _, passages = sums = self._running.add("order", counts, _ORDER_MEMORY_MS)
        self.named.judge("repeats", soundness_at(again / (passages + _FEW_READS) / _CAMERA_REPEATS))
        repeated, backwards = (sums[:2].sum(axis=1) / (passages.sum() + _FEW_READS**2)).tolist()
        self.repeated = repeated * (repeated > _REGION_REPEATS)
        self.is_mistimed = backwards > _MOST_BACKWARDS
