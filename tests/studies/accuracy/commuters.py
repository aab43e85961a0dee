"""Tidal demand: to the centre in the morning and home in the evening, over steady other trips."""

from functools import cache

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import dijkstra

PEOPLE = 40_000
# Drivers do not agree on which way is quickest.
OPINIONS = 3
TURN_SECONDS = 3
COMMUTING_SHARE, THROUGH_SHARE = 0.6, 0.3


class Commuters:
    """A fixed population. Places and routes are rows of `links`."""

    def __init__(self, links, turns, random):
        self._names = links.index.to_numpy()
        place = links[["x", "y"]].to_numpy()
        centre = np.median(place, axis=0) + random.normal(0, 0.2, 2) * place.std(axis=0)
        distance = np.hypot(*(place - centre).T)
        distance /= np.median(distance)
        frontage = links["length_m"].to_numpy()
        edge_of_town = (
            (distance > np.quantile(distance, 0.7)) * links["lanes"] * links["speed"] ** 4
        )
        self._anywhere, self._edge, homes, work = (
            np.asarray(weights / weights.sum())
            for weights in (
                frontage,
                edge_of_town,
                frontage * (0.2 + distance),
                frontage * (0.05 + np.exp(-2 * distance**2)),
            )
        )
        self._homes, self._work = (
            random.choice(len(links), PEOPLE, p=p) for p in (0.7 * homes + 0.3 * self._edge, work)
        )
        turns = nx.to_scipy_sparse_array(turns, self._names, weight=None)
        seconds = (frontage / links["speed"]).to_numpy() + TURN_SECONDS
        costs = seconds * random.lognormal(0, 0.25, (OPINIONS, len(links)))
        graphs = [turns.multiply(cost).tocsr() for cost in costs]
        self._link_before = cache(
            lambda opinion, start: dijkstra(
                graphs[opinion], indices=start, return_predecessors=True
            )[1].tolist()
        )

    def trips(self, rush, steady, evening, random):
        """Yield each trip's second, driver and links. The rates are by second, in trips an hour."""
        seconds = np.arange(len(rush)).repeat(random.poisson((rush + steady) / 3600))
        count, size = len(seconds), len(self._names)
        commutes = random.random(count) < COMMUTING_SHARE * (rush / (rush + steady))[seconds]
        through = ~commutes & (random.random(count) < THROUGH_SHARE)
        ends = random.choice(size, (count, 2), p=self._anywhere)
        ends[through] = random.choice(size, (through.sum(), 2), p=self._edge)

        # Commuters set out in turn, so that nobody is on the road twice at once.
        drivers = PEOPLE + (np.arange(count) + random.integers(10 * PEOPLE)) % (10 * PEOPLE)
        who = drivers[commutes] = np.resize(random.permutation(PEOPLE), commutes.sum())
        ends[commutes] = np.column_stack([self._homes[who], self._work[who]])
        homewards = commutes & evening[seconds]
        ends[homewards] = ends[homewards, ::-1]
        for second, driver, (start, end) in zip(seconds, drivers, ends.tolist(), strict=True):
            before, path = self._link_before(driver % OPINIONS, start), [end]
            while path[-1] != start:
                path.append(before[path[-1]])
            if len(path) > 3:
                yield second, driver, self._names[path[::-1]]
