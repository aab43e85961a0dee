"""Hold passages against the routes that a model knows, and count what they show of each camera.

A triple is three cameras in a row, where the usual way from the first to the third leads past the
middle one. A plate that the outer two read in turn has passed the middle one, whether that read it
or not. So the share that it did read is its read rate, however dense or slow the traffic is.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from mfdvd.model import Journeys
from mfdvd.running_sums import Blocks
from mfdvd.sensors.trails import NONE, Passages
from mfdvd.timebase import Floats, Ints, Mask

# Sums of whole numbers are the same in any order, so a worker and a replay agree to the last bit.
_RATE_UNITS = 1000
_MOST_CLOCK_ERROR_SECONDS = 600


class Legs(NamedTuple):
    """Legs between known pairs of cameras, region by region, with their times in seconds."""

    origin: Ints
    destination: Ints
    duration: Ints
    free_flow: Ints
    # A drive that skipped a camera is split into two legs, whose times rest on the clocks at both
    # of its ends. This is the end that the leg does not touch. For any other leg it is the origin.
    timed_by: Ints

    def without(self, cameras: Mask) -> "Legs":
        if not np.count_nonzero(cameras):
            return self
        kept = ~(cameras[self.origin] | cameras[self.destination] | cameras[self.timed_by])
        return Legs(*(column[kept] for column in self))


class Links(NamedTuple):
    """Counts by camera. A passage is linked if its plate came from another camera."""

    passages: Floats
    linked: Floats
    # Passages of a plate that this same camera was the last to read.
    returns: Floats
    # Legs from this camera that ended at a known pair's, and those that began at a linked passage.
    onward: Floats
    onward_linked: Floats


class Evidence(NamedTuple):
    """One step's. In its triples, a camera `caught` plates where it usually has `expected`."""

    links: Links
    # Its legs that ran against the only way in which those two cameras are driven.
    backwards: Floats
    # Passages of a plate that it had read a few minutes before.
    again: Floats
    # Drives between the ends of its triples: by way of another camera, and all the others.
    bypassed: Floats
    drives: Floats
    caught: Floats
    expected: Floats
    legs: Legs
    # For each region: the number of those legs, their seconds, and their seconds at free flow.
    leg_totals: Floats


class JointJourneys:
    """The columns of several regions' `Journeys`, for their cameras laid end to end."""

    def __init__(self, regions: Sequence[Journeys]) -> None:
        cameras = Blocks([len(own.weight) for own in regions])
        self.pairs = Blocks([len(own.pairs) for own in regions])
        pairs = np.vstack([np.asarray(own.pairs) for own in regions]).T.copy()
        pairs[:2] += self.pairs.each(cameras.firsts)
        self.origin, self.destination, self.free_flow, self.legs = pairs
        self.triples = np.vstack([np.asarray(own.gates, float).reshape(-1, 4) for own in regions])
        self.triples[:, :3] += cameras.firsts.repeat([len(own.gates) for own in regions])[:, None]
        self.weight = np.hstack([np.array(own.weight) / math.fsum(own.weight) for own in regions])
        self.gain, self.linked, self.onward, self.onward_linked = np.hstack(
            [np.array([own.gain, own.linked, own.onward, own.onward_linked]) for own in regions]
        )


class Routes:
    """The models' pairs and triples, for looking up by the cameras at their ends."""

    def __init__(self, journeys: JointJourneys | None, cameras: Blocks) -> None:
        self._blocks, self._cameras = cameras, cameras.size
        origin = destination = free_flow = np.empty(0, np.int64)
        triples = np.empty((0, 4))
        if journeys:
            origin, destination = journeys.origin, journeys.destination
            free_flow, triples = journeys.free_flow, journeys.triples
        first, middle, third = triples[:, :3].astype(np.int64).T
        pair_keys, triple_keys = self._key(origin, destination), self._key(first, third)
        self._ends = pd.Index(np.concatenate([pair_keys, triple_keys])).unique()
        # The last row, which a lookup that fails finds, is no pair and no triple.
        self._free_flow, self._to_middle, self._from_middle, self._rate = np.zeros(
            (4, len(self._ends) + 1), np.int64
        )
        self._middle = np.full(len(self._ends) + 1, NONE)
        self._free_flow[self._find(origin, destination)] = free_flow
        rows = self._find(first, third)
        self._middle[rows], self._rate[rows] = middle, np.rint(triples[:, 3] * _RATE_UNITS)
        halves = self._free_flow[[self._find(first, middle), self._find(middle, third)]]
        self._to_middle[rows], self._from_middle[rows] = halves * halves.all(axis=0)

    def evidence(self, passages: Passages, steps: Ints, count: int) -> Iterator[Evidence]:
        """Yield the evidence of `count` steps, given the step of each passage."""
        size, first_cells = count * self._cameras, steps * self._cameras
        counts = [np.bincount(first_cells + passages.camera, minlength=size)]
        rows = np.flatnonzero(passages.origin != NONE)
        if (blocks := count * self._blocks.count) > 1:
            places = steps[rows] * self._blocks.count + self._blocks.region[passages.camera[rows]]
            rows = rows[places.astype(np.min_scalar_type(blocks)).argsort(kind="stable")]
        passages, steps, first_cells = passages.take(rows), steps[rows], first_cells[rows]
        _, camera, origin, duration, earlier, again = passages
        direct, around = self._find(origin, camera), self._find(earlier, camera)
        linked, onward = passages.is_leg(), self._free_flow[direct] > 0
        chained = onward & (earlier != NONE)
        middle = self._middle[around]
        caught, skipped = middle == origin, self._middle[direct] != NONE

        here, there = first_cells + camera, first_cells + origin
        odd = np.flatnonzero(linked & (direct == NONE) & (duration < _MOST_CLOCK_ERROR_SECONDS))
        odd = odd[self._find(camera[odd], origin[odd]) != NONE]
        backwards = np.concatenate([here[odd], there[odd]])
        drives = np.concatenate([there[caught], (first_cells + self._middle[direct])[skipped]])
        cells = (
            here[linked],
            here[~linked],
            there[onward],
            there[chained],
            backwards,
            here[again],
            (first_cells + middle)[(middle != NONE) & ~caught],
            drives,
            there[caught],
        )
        counts += [np.bincount(own, minlength=size) for own in cells]
        rates = self._rate[np.concatenate([around[caught], direct[skipped]])]
        expected = np.bincount(drives, rates, size)
        tables = np.array([*counts, expected / _RATE_UNITS]).reshape(-1, count, self._cameras)
        legs, sources = self._legs(direct, origin, camera, duration)
        places = steps[sources] * self._blocks.count + self._blocks.region[legs.origin]
        edges = places.searchsorted(np.arange(blocks + 1))
        seconds = (np.append(0, own.cumsum())[edges] for own in (legs.duration, legs.free_flow))
        totals = np.diff(np.array([edges, *seconds], float)).reshape(3, count, -1)
        for step, (first, after) in enumerate(pairwise(edges[:: self._blocks.count].tolist())):
            own, links = list(tables[:, step]), len(Links._fields)
            own_legs = Legs._make([column[first:after] for column in legs])
            yield Evidence._make((Links(*own[:links]), *own[links:], own_legs, totals[:, step]))

    def _legs(self, rows: Ints, origin: Ints, camera: Ints, duration: Ints) -> tuple[Legs, Ints]:
        """Return the legs, and the passage that each leg comes from.

        A drive that skipped a triple's middle camera is shared out between its two legs.
        """
        counts = np.where(self._to_middle[rows] > 0, 2, self._free_flow[rows] > 0)
        sources = np.arange(len(rows)).repeat(counts)
        columns = origin, camera, duration, self._free_flow[rows], origin
        legs = Legs._make([column[sources] for column in columns])
        at, triples = counts.cumsum()[counts == 2] - 2, rows[counts == 2]
        first, second = self._to_middle[triples], self._from_middle[triples]
        legs.timed_by[at] = legs.destination[at]
        legs.destination[at] = legs.origin[at + 1] = self._middle[triples]
        legs.duration[at] = legs.duration[at] * first // (first + second)
        legs.duration[at + 1] -= legs.duration[at]
        legs.free_flow[at], legs.free_flow[at + 1] = first, second
        return legs, sources

    def _key(self, origin: Ints, destination: Ints) -> Ints:
        return origin * self._cameras + destination

    def _find(self, origin: Ints, destination: Ints) -> Ints:
        keys = pd.Index(self._key(origin, destination), copy=False)
        rows: Ints = self._ends.get_indexer(keys)
        return rows
