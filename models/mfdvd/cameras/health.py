"""How many vehicles passed each camera, given what it reported and what the journeys show.

Two rates stand between a camera's reads and the vehicles, and both are taken over their usual. The
read rate is the share of passing vehicles whose plate it gets right, which its gates show. The true
share is the share of its reads that are a real plate.
"""

from typing import NamedTuple

import numpy as np

from mfdvd.cameras.false_reads import FalseReads
from mfdvd.cameras.faults import NamedFaults
from mfdvd.cameras.rates import Rates, highest_likely
from mfdvd.journeys.evidence import Evidence
from mfdvd.model import CameraSet, Journeys
from mfdvd.running_sums import RunningSums
from mfdvd.timebase import MINUTE_MS, Floats, Mask

_RECENT_MS, _CLOCK_MEMORY_MS = 5 * MINUTE_MS, 10 * MINUTE_MS
# More reads than this many times its usual peak, and a few, cannot all be vehicles.
_MOST_GROWTH, _SPARE_READS = 1.5, 20
_LOWEST_RATE, _HIGHEST_RATE = 0.2, 1.5
# No tide brings a camera more than this many times its usual share of the traffic.
_MOST_USUAL_SHARE = 2.0
# A camera that its gates find this much weaker than its count is not weak: its reads are mistimed.
_MISTIMED = 0.5
# With less than this of its usual share in the last minute or so, a camera may have stopped.
_AT_WORK = 0.25
_FEW_READS, _FEW_LEGS = 9, 3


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
        self._most = most_reads(np.array(cameras.peak), running.step_ms)
        self._legible = 1 - np.array(cameras.unread or [0.0] * size)
        self._gates = Rates("gates", running, size)
        self._false_reads = FalseReads(journeys, running) if journeys else None
        self._read_rate, self._true_share = np.ones((2, size))
        self.named = NamedFaults(cameras.names, running)
        # Of the last step: the true reads, and the chance that a plate is read, and in time.
        self.true_reads, self.reading = np.zeros((2, size))

    def step(self, evidence: Evidence, others: OtherReads, settled: bool) -> Counts:
        """Update each camera's rates and faults from one step, and return its corrected counts.

        Until the trails have `settled` after a gap in all reads, the journeys prove nothing.
        """
        links = evidence.links
        reads, babbling = self.believable(links.passages)
        unread = np.minimum(others.unread, np.maximum(self._most - reads, 0))
        counts = np.array([reads, unread, others.late])
        on_time, illegible, late = self._running.add("arrivals", counts, _RECENT_MS)
        total = on_time + illegible + late + 1e-9
        usual = self._shares * total.sum()
        over_usual = (total + 1) / (usual + 1)
        # A silent camera is made up for by the coverage, and must not count as a weak one too.
        heard = ((reads > 0) & ~babbling & settled).astype(float)
        # Plates that are unread or still on their way are counted, and must not be made up for.
        due = on_time / total / self._legible
        gates = self._gate_rates(evidence, heard, due, over_usual)

        if self._false_reads:
            frames = np.array([others.repeats * ~babbling, reads])
            repeats, firsts = self._running.add("frames", frames, MINUTE_MS)
            allowed = (1 - gates).clip(0) * 1.25 + repeats / (firsts + 1) / 2
            allowed += (1 - _MOST_USUAL_SHARE / over_usual).clip(0) * 2
            at_work = firsts > _AT_WORK * self._shares * firsts.sum()
            timed = heard * ~self.named.having("clock") * self._false_reads.fed_by(at_work)
            missed = max(1 - float((self._shares * gates).sum()), 0.0)
            self._true_share = self._false_reads.step(evidence, timed, on_time, allowed, missed)
            soundness = np.maximum(self._false_reads.at_most(), self._true_share)
            self.named.judge("false_reads", soundness, 1 - self._true_share)
        babbles = babbling | ((self._true_share < 0.35) & (over_usual > _MOST_USUAL_SHARE))
        self.named.judge("babbling", 1.0 - babbles, 1 - self._true_share)
        self.named.judge("late", 1 - late / (total + _FEW_READS), late / total)
        legible = (1 - illegible / (total + _FEW_READS)) / self._legible
        soundness = np.minimum(self._gates.at_most(), 1) * legible
        self.named.judge("weak", soundness, gates * legible)

        lowest = np.minimum(over_usual * self._true_share / _MOST_USUAL_SHARE, 1).clip(_LOWEST_RATE)
        self._read_rate = gates.clip(lowest, _HIGHEST_RATE)
        self.true_reads, self.reading = reads * self._true_share, np.minimum(gates * due, 1)
        true, false, passed = self.count(reads, unread)
        babbled = (links.passages - reads - links.returns)[babbling].clip(0).sum()
        return Counts(true, false + float(babbled), passed)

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

    def _gate_rates(
        self, evidence: Evidence, heard: Floats, due: Floats, over_usual: Floats
    ) -> Floats:
        """A camera with a wrong clock misses its gates too, but is given the rate of the rest.

        What sets it apart is that its legs run backwards, or that its count is as usual.
        """
        counts = np.array([evidence.caught, evidence.expected * due]) * heard
        # These sums go on while a camera is left out of the others, so that it can come back.
        lately = np.vstack([counts, evidence.backwards * heard])
        caught, expected, backwards = self._running.add("clocks", lately, _CLOCK_MEMORY_MS)
        soundness = highest_likely(caught, expected) / np.minimum(over_usual, 1) / _MISTIMED
        out_of_order = np.minimum(2 * backwards, expected - caught) - _FEW_LEGS
        soundness = np.minimum(soundness, 1 - 2 * out_of_order / (expected + _FEW_LEGS))
        self.named.judge("clock", soundness, 0 * soundness)
        mistimed = self.named.having("clock")
        self._gates.add(*(counts * ~mistimed))
        self._gates.forget(mistimed)
        return self._gates.rates()
