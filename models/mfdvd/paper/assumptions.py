"""The paper's tests of its own assumptions. Each gives relative errors, which should be small.

(A1′) says that more cameras multiply the volume by a constant k, and (A2) that a longer window
does. Then V* grows by the same k, and the ratio depends on neither choice.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from mfdvd.paper.curve import ratio
from mfdvd.paper.delay import (
    HIGHEST_INDEX,
    HOLD_MS,
    STATUS_BOUNDS,
    STATUS_TABLES,
    HeldSamples,
    SampleHistory,
    in_runs,
)
from mfdvd.paper.equation import FitError
from mfdvd.timebase import HOUR_MS, SECOND_MS, Floats, Ints

_PEAK_HOURS = (7, 8, 9, 17, 18)
_MOST_ORIGINS, _ROUTES = 200, 2000


class Errors(NamedTuple):
    """Mean absolute percentage errors (MAPE), as shares."""

    whole_day: float
    peaks: float


class Volumes(NamedTuple):
    """Two counts of the same traffic: by fewer cameras or in shorter windows, and by more.

    `minute` is the local start of each hour that they are compared in.
    """

    smaller: Floats
    larger: Floats
    minute: Ints

    @property
    def k(self) -> float:
        return _mean(self.larger / self.smaller)

    @property
    def spread_of_k(self) -> float:
        """Its standard deviation over its mean."""
        return float(pd.Series(self.larger / self.smaller).std()) / self.k

    def scaling_errors(self) -> Errors:
        """How far k times the smaller volume is from the larger."""
        return self._errors(self.k * self.smaller, self.larger)

    def ratio_errors(self, smaller_critical: float, larger_critical: float) -> Errors:
        """How far the two ratios are apart, each with its own V*."""
        return self._errors(
            ratio(self.smaller, smaller_critical), ratio(self.larger, larger_critical)
        )

    def critical_error(self, smaller_critical: float, larger_critical: float) -> float:
        """How far the growth of V* is from k."""
        return abs(larger_critical / smaller_critical / self.k - 1)

    def mean_day(self) -> "Volumes":
        minute, places = np.unique(self.minute, return_inverse=True)
        smaller, larger = (np.bincount(places, own) / np.bincount(places) for own in self[:2])
        return Volumes(smaller, larger, minute)

    def _errors(self, values: Floats, reference: Floats) -> Errors:
        errors = abs(values / reference - 1)
        return Errors(_mean(errors), _mean(errors[np.isin(self.minute // 60, _PEAK_HOURS)]))


def delays_by_status_table(samples: SampleHistory, ends_ms: Ints) -> Floats:
    """Return each hour's D under the low, the median and the high values of the four statuses."""
    delays = []
    for held, starts, ends in in_runs(samples, ends_ms - HOUR_MS, ends_ms):
        near = held.between(starts[0] - HOLD_MS, ends[-1])
        status = np.digitize(near.slowdown, STATUS_BOUNDS)
        valued = (replace(near, index=np.array(table)[status]) for table in STATUS_TABLES.values())
        delays.append([by_table.delays(starts, ends)[0] for by_table in valued])
    return np.hstack(delays)


class RouteErrors(NamedTuple):
    """`by_hour` is how far D(t) is from the delay that the routes met."""

    by_hour: list[float]
    routes: int
    links_with_samples: int


def route_errors(
    links: pd.DataFrame, samples: SampleHistory, ends_ms: Ints, delays: Floats
) -> RouteErrors:
    """The appendix's test: drive random shortest routes from random times in each hour.

    Raises `FitError`.
    """
    codes, measured = np.full(len(links), -1), np.zeros(len(links), bool)
    for piece in samples.pieces():
        codes = pd.Index(piece.segments.names).get_indexer(pd.Index(links["segment"]))
        measured |= np.isin(codes, piece.segments.codes)
    if not measured.any():
        raise FitError("no link has the name of a segment in the congestion data")
    random = np.random.default_rng(0)
    routes = _routes(links, random)
    free_ms = np.append(links["free_flow_seconds"].to_numpy() * SECOND_MS, 0)[routes]
    segments = np.append(codes, -1)[routes]
    slowest_ms = int(HIGHEST_INDEX * free_ms.sum(axis=1).max()) + 1

    gaps = []
    for end_ms, delay in zip(ends_ms.tolist(), delays.tolist(), strict=True):
        near = samples.during(end_ms - HOUR_MS, end_ms + slowest_ms)
        index_at = _IndexLookup(near.between(end_ms - HOUR_MS - HOLD_MS, end_ms + slowest_ms))
        now_ms = end_ms - HOUR_MS * (1 - random.random(len(routes)))
        taken_ms = unhindered_ms = 0.0
        for segment, link_ms in zip(segments.T, free_ms.T, strict=True):
            halfway_ms = now_ms + link_ms * np.nan_to_num(index_at(segment, now_ms), nan=delay) / 2
            index = index_at(segment, halfway_ms)
            # A link with no index takes time, but is no evidence.
            now_ms = now_ms + link_ms * np.nan_to_num(index, nan=delay)
            taken_ms += np.nansum(link_ms * index)
            unhindered_ms += link_ms[~np.isnan(index)].sum()
        if taken_ms:
            gaps.append(abs(delay * unhindered_ms / taken_ms - 1))
    if not gaps:
        raise FitError("no route over the links meets a congestion sample")
    return RouteErrors(gaps, len(routes), int(measured.sum()))


def _routes(links: pd.DataFrame, random: np.random.Generator) -> Ints:
    """Return each route's rows in `links`, padded with -1."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    # Of parallel links, the quickest is added last and stays.
    for link in links.sort_values("free_flow_seconds", ascending=False).itertuples():
        graph.add_edge(
            str(link.from_node), str(link.to_node), weight=link.free_flow_seconds, row=link.Index
        )
    routes = []
    origins = random.permutation(sorted(graph))[:_MOST_ORIGINS].tolist()
    for origin in origins:
        paths = nx.single_source_dijkstra_path(graph, origin)
        if reachable := sorted(paths.keys() - {origin}):
            for end in random.choice(reachable, _ROUTES // len(origins)).tolist():
                routes.append([graph.edges[edge]["row"] for edge in pairwise(paths[end])])
    if not routes:
        raise FitError("the links make no route from one node to another")
    longest = max(map(len, routes))
    return np.array([route + [-1] * (longest - len(route)) for route in routes])


class _IndexLookup:
    """The index that holds on each segment at each time, or NaN."""

    # Above any time in milliseconds, so that one number orders by segment and then by time.
    _SEGMENT = 1 << 43

    def __init__(self, samples: HeldSamples) -> None:
        keys = samples.segments.codes * self._SEGMENT + samples.times_ms
        order = keys.argsort()
        self._keys, self._index = keys[order], samples.index[order]

    def __call__(self, segments: Ints, times_ms: Floats) -> Floats:
        keys = segments * self._SEGMENT + times_ms.astype(np.int64)
        at = self._keys.searchsorted(keys, side="right") - 1
        return np.where((at >= 0) & (keys - self._keys[at] < HOLD_MS), self._index[at], np.nan)


def _mean(values: Floats) -> float:
    """NaN if there is no value, as when a fit gave no V*."""
    return float(pd.Series(values).mean())
