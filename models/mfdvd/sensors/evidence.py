"""Hold passages against the routes that a model knows, and count what they show of each camera.

A gate is three cameras in a row, where the usual way from the first to the third leads past the
middle one. A plate that the outer two read in turn has passed the middle one, whether that read it
or not. So the share that it did read is its read rate, however dense or slow the traffic is.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from mfdvd.model import Journeys
from mfdvd.sensors.trails import NONE, Passages
from mfdvd.timebase import Floats, Ints, Mask

# Sums of whole numbers are the same in any order, so a worker and a replay agree to the last bit.
_RATE_UNITS = 1000
_MOST_CLOCK_ERROR_SECONDS = 600


class Legs(NamedTuple):
    """Legs between known pairs of cameras, with their times in seconds."""

    origin: Ints
    destination: Ints
    duration: Ints
    free_flow: Ints
    # A drive that skipped a camera is split into two legs, whose times rest on the clocks at both
    # of its ends. This is the end that the leg does not touch. For any other leg it is the origin.
    timed_by: Ints

    def without(self, cameras: Mask) -> "Legs":
        if not cameras.any():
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
    """One step's. At its gates, a camera `caught` plates where it usually catches `expected`."""

    links: Links
    # Its legs that ran against the only way in which those two cameras are driven.
    backwards: Floats
    # Passages of a plate that it had read a few minutes before.
    again: Floats
    # Drives between the ends of its gates: by way of another camera, and all the others.
    bypassed: Floats
    drives: Floats
    caught: Floats
    expected: Floats
    legs: Legs


class Routes:
    """A model's pairs and gates, for looking up by the cameras at their ends."""

    def __init__(self, journeys: Journeys | None, cameras: int) -> None:
        self._cameras = cameras
        pairs = np.array(journeys.pairs if journeys else [], np.int64).reshape(-1, 4)
        gates = np.array(journeys.gates if journeys else [], float).reshape(-1, 4)
        first, middle, third = gates[:, :3].astype(np.int64).T
        pair_keys, gate_keys = self._key(pairs[:, 0], pairs[:, 1]), self._key(first, third)
        self._ends = pd.Index(np.concatenate([pair_keys, gate_keys])).unique()
        # The last row, which a lookup that fails finds, is no pair and no gate.
        self._free_flow, self._to_middle, self._from_middle, self._rate = np.zeros(
            (4, len(self._ends) + 1), np.int64
        )
        self._middle = np.full(len(self._ends) + 1, NONE)
        self._free_flow[self._find(pairs[:, 0], pairs[:, 1])] = pairs[:, 2]
        rows = self._find(first, third)
        self._middle[rows], self._rate[rows] = middle, np.rint(gates[:, 3] * _RATE_UNITS)
        halves = self._free_flow[[self._find(first, middle), self._find(middle, third)]]
        self._to_middle[rows], self._from_middle[rows] = halves * halves.all(axis=0)

    def evidence(self, passages: Passages, steps: Ints, count: int) -> Iterator[Evidence]:
        """Yield the evidence of `count` steps, given the step of each passage."""
        size, first_cells = count * self._cameras, steps * self._cameras
        counts = [np.bincount(first_cells + passages.camera, minlength=size)]
        rows = np.flatnonzero(passages.origin != NONE)
        if count > 1:
            rows = rows[steps[rows].astype(np.min_scalar_type(count)).argsort(kind="stable")]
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
        edges = pairwise(steps[sources].searchsorted(np.arange(count + 1)).tolist())
        for step, (first, after) in enumerate(edges):
            own, links = tables[:, step], len(Links._fields)
            yield Evidence._make((Links(*own[:links]), *own[links:], Legs(*legs[:, first:after])))

    def _legs(self, rows: Ints, origin: Ints, camera: Ints, duration: Ints) -> tuple[Ints, Ints]:
        """Return the fields of `Legs`, and the passage that each leg comes from.

        A drive that skipped a gate's middle camera is shared out between its two legs.
        """
        counts = np.where(self._to_middle[rows] > 0, 2, self._free_flow[rows] > 0)
        sources = np.arange(len(rows)).repeat(counts)
        columns = origin, camera, duration, self._free_flow[rows], origin
        legs = np.stack([column[sources] for column in columns])
        at, gates = counts.cumsum()[counts == 2] - 2, rows[counts == 2]
        first, second = self._to_middle[gates], self._from_middle[gates]
        named = Legs(*legs)
        named.timed_by[at] = named.destination[at]
        named.destination[at] = named.origin[at + 1] = self._middle[gates]
        named.duration[at] = named.duration[at] * first // (first + second)
        named.duration[at + 1] -= named.duration[at]
        named.free_flow[at], named.free_flow[at + 1] = first, second
        return legs, sources

    def _key(self, origin: Ints, destination: Ints) -> Ints:
        return origin * self._cameras + destination

    def _find(self, origin: Ints, destination: Ints) -> Ints:
        keys = pd.Index(self._key(origin, destination), copy=False)
        rows: Ints = self._ends.get_indexer(keys)
        return rows
