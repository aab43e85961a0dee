"""The test in the paper's appendix: is D(t) the delay that trips really meet?"""

from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd

from mfdvd.fitting.options import FitError
from mfdvd.paper.delay import HIGHEST_INDEX, HOLD_MS, HeldSamples, SampleHistory
from mfdvd.timebase import HOUR_MS, SECOND_MS, Floats, Ints
from mfdvd.validation.verdicts import Result, Test, errors

_MOST_ORIGINS, _ROUTES = 200, 2000
_PAPER_ERROR = 0.03


def route_test(links: pd.DataFrame, samples: SampleHistory, hours: pd.DataFrame) -> Test:
    """Drive random shortest routes from random times in each hour. Raises `FitError`."""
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

    # An hour that rests on journeys alone has no D(t) to test.
    gaps, hours = [], hours.dropna(subset="delay")
    for end_ms, delay in zip(hours["end_ms"], hours["delay"], strict=True):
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

    mean = errors("MAPE of D(t)", [float(np.mean(gaps))], paper_says="mostly under 3%")
    results = [
        mean,
        Result("hours under 3%", f"{np.mean(np.array(gaps) < _PAPER_ERROR):.0%}", "most"),
        Result("worst hour", f"{max(gaps):.2%}", "higher in the peaks"),
    ]
    return Test(
        "D(t) against random routes",
        "the mean of the segments is the delay that trips meet",
        f"{len(routes):,} routes in each of {len(gaps):,} hours; {measured.sum():,} of "
        f"{len(links):,} links have congestion data.",
        results,
        [mean],
    )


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
