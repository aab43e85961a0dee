"""Propose regions: connected groups of cameras that jam together, with their segments and gates.

The cameras are a graph. An edge is as strong as the traffic between two cameras, times how alike
their delays rise and fall. Louvain's method cuts that into communities. Any that has too few
sensors for a model then joins its closest neighbour, so a small town ends as one region.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pandas as pd

from mfdvd.fitting.camera_set import Spread
from mfdvd.fitting.fit import Fit
from mfdvd.fitting.options import LOAD_MS, FitError
from mfdvd.labels import NameIndex
from mfdvd.measuring.history import History
from mfdvd.measuring.layout import Region
from mfdvd.model import CameraSet, Journeys
from mfdvd.paper.delay import HIGHEST_INDEX, SampleHistory
from mfdvd.sensors.trails import Trails
from mfdvd.timebase import SECOND_MS, Floats, Ints, step_end

# Of a gate's vehicles, this share come from no camera of the region, and this share go on to one.
_ENTERING, _STAYING = 0.8, 0.4
# Regions whose delays correlate more closely than this jam as one.
_ALIKE = 0.9
_WEAKEST_TIE = 0.01

Group = tuple[int, ...]


@dataclass(frozen=True)
class Proposal:
    region: Region
    fit: Fit

    @property
    def gated_share(self) -> float:
        """Of the first reads of trips. The model needs journeys."""
        cameras, journeys = self.fit.model.cameras, self.fit.model.journeys
        assert cameras
        assert journeys
        firsts = np.array(cameras.shares) * (1 - np.array(journeys.linked))
        return float(firsts[np.isin(cameras.names, self.region.gates)].sum() / firsts.sum())


def propose_regions(
    reads: History, samples: SampleHistory, city: Region, fit_of: Callable[[Region], Fit]
) -> list[Proposal]:
    """Return the largest first. Raises `FitError` if the city as a whole cannot be fitted."""
    whole = fit_of(city)
    assert whole.cameras
    cameras, journeys = whole.cameras.chosen, whole.model.journeys
    city = replace(city, cameras=frozenset(whole.cameras.names), segments=frozenset(samples.names))
    if not journeys:
        return [Proposal(city, whole)]
    graph = _CameraGraph(reads, cameras, journeys)
    groups, fits = graph.communities(), dict[Region, Fit | None]()

    def is_thin(group: Group) -> bool:
        return Spread.of(whole_region, group).is_thin

    def trusted_fit(region: Region) -> Fit | None:
        if region not in fits:
            try:
                fits[region] = None if (fit := fit_of(region)).model.few_sensors else fit
            except FitError:
                fits[region] = None
        return fits[region]

    whole_region = replace(city.counting(cameras), journeys=journeys)
    while len(groups := sorted(groups, key=lambda group: (-len(group), group))) > 1:
        if not (weak := list(filter(is_thin, groups)) or graph.alike(groups)):
            segments = _segments_of(samples, graph.delays_of(groups))
            regions = [
                Region(city.name, frozenset(graph.names(group)), own)
                for group, own in zip(groups, segments, strict=True)
            ]
            found = list(map(trusted_fit, regions))
            if not (weak := [group for group, fit in zip(groups, found, strict=True) if not fit]):
                return [
                    Proposal(
                        replace(region, name=f"region-{at + 1}", gates=graph.gates(groups[at])), fit
                    )
                    for at, region in enumerate(regions)
                    if (fit := found[at])
                ]
        groups = graph.joined(weak[-1], groups)
    return [Proposal(replace(city, gates=graph.gates(groups[0])), whole)]


class _CameraGraph:
    def __init__(self, reads: History, cameras: CameraSet, journeys: Journeys) -> None:
        self._names, self._journeys = cameras.names, journeys
        self._origin, self._destination, _, self._legs = np.array(journeys.pairs).T
        self._delays = _delays_by_camera(reads, cameras.names, journeys)
        scores = _standardised(self._delays.to_numpy()).T
        self._graph = nx.empty_graph(len(cameras.names))
        for origin, destination, _, legs in journeys.pairs:
            alike = max(float(scores[origin] @ scores[destination]), 0) ** 2 + _WEAKEST_TIE
            before = self._graph.get_edge_data(origin, destination, {"weight": 0})["weight"]
            self._graph.add_edge(origin, destination, weight=before + legs * alike)

    def names(self, group: Sequence[int]) -> list[str]:
        return [self._names[at] for at in group]

    def communities(self) -> list[Group]:
        found = nx.community.louvain_communities(self._graph, seed=0)
        parts = (nx.connected_components(self._graph.subgraph(own)) for own in found)
        return [tuple(sorted(part)) for own in parts for part in own]

    def joined(self, group: Group, groups: Sequence[Group]) -> list[Group]:
        """Ties count against the other's size, or the largest group would swallow all.

        A group with no ties goes by its delays alone.
        """
        others = [other for other in groups if other != group]
        ties = [nx.cut_size(self._graph, group, own, "weight") / len(own) for own in others]
        scores = _standardised(self.delays_of([group, *others]).to_numpy())
        _, _, closest = max(zip(ties, scores[:, 0] @ scores[:, 1:], others, strict=True))
        return [*(own for own in others if own != closest), tuple(sorted(group + closest))]

    def delays_of(self, groups: Sequence[Group]) -> pd.DataFrame:
        weights = np.array(self._journeys.weight) + 1e-9
        means = (
            np.average(self._delays[list(own)], axis=1, weights=weights[list(own)])
            for own in groups
        )
        return pd.DataFrame(dict(enumerate(means)), self._delays.index)

    def alike(self, groups: Sequence[Group]) -> list[Group]:
        """Return those that jam as one with a neighbour."""
        close = np.argwhere(np.tril(self.delays_of(groups).corr() > _ALIKE, -1)).tolist()
        return [groups[a] for a, b in close if nx.cut_size(self._graph, groups[a], groups[b])]

    def gates(self, group: Group) -> tuple[str, ...]:
        inside = np.isin(self._origin, group) & np.isin(self._destination, group)

        def share(ends: Ints, of_all: list[float]) -> Floats:
            own, every = (np.bincount(ends, self._legs * m, len(of_all)) for m in (inside, 1))
            return np.asarray(of_all * own / every.clip(1))

        entering = 1 - share(self._destination, self._journeys.linked) >= _ENTERING
        staying = share(self._origin, self._journeys.onward) >= _STAYING
        return tuple(sorted(self.names([at for at in group if entering[at] and staying[at]])))


def _delays_by_camera(reads: History, names: Sequence[str], journeys: Journeys) -> pd.DataFrame:
    """Return the mean log delay of the legs to and from each camera, by ten minutes' end."""
    origin, destination, free_flow, _ = np.array(journeys.pairs).T
    pairs, index, trails = pd.Index(origin * len(names) + destination), NameIndex(names), Trails()
    tables = []
    for piece in reads.pieces(LOAD_MS):
        own = piece.by(names)
        cameras = index.places(own.cameras.names)[own.cameras.codes]
        legs = trails.follow(own.vehicles, cameras, own.times_ms // SECOND_MS)
        legs = legs.take(legs.is_leg())
        pair = pairs.get_indexer(pd.Index(legs.origin * len(names) + legs.camera))
        legs, pair = legs.take(pair >= 0), pair[pair >= 0]
        delays = np.log((legs.duration / free_flow[pair]).clip(1, HIGHEST_INDEX), dtype=np.float32)
        ends_ms = step_end(legs.time * SECOND_MS, LOAD_MS)
        keys = [np.tile(ends_ms, 2), np.append(legs.origin, legs.camera)]
        tables.append(pd.Series(np.tile(delays, 2)).groupby(keys).mean().unstack())
    return pd.concat(tables).reindex(columns=range(len(names))).fillna(0)


def _segments_of(samples: SampleHistory, delays: pd.DataFrame) -> list[frozenset[str]]:
    """Regress each segment's delay on those of all groups. It belongs to the one that counts most.

    A plain correlation would tell little, since the rush hour is the same everywhere.
    """
    scores = _standardised(delays.to_numpy())
    products = np.zeros((len(samples.names), delays.shape[1]))
    for end_ms, row in zip(delays.index, scores, strict=True):
        slowdowns = samples.during(end_ms, end_ms + 1).newest(end_ms + 1)
        products += np.outer(np.log(np.nan_to_num(slowdowns, nan=1)), row)
    owners = (products @ np.linalg.pinv(scores.T @ scores)).argmax(axis=1)
    names = np.array(samples.names, object)
    return [frozenset(names[owners == at]) for at in delays]


def _standardised(columns: Floats) -> Floats:
    """The product of two such columns is their correlation."""
    centred = columns - columns.mean(axis=0)
    scores: Floats = centred / np.linalg.norm(centred, axis=0).clip(1e-9)
    return scores
