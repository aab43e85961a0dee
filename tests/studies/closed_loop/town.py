"""The irregular town of the experiment: its streets, people, cameras and gates."""

from collections import Counter
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from studies.accuracy.commuters import Commuters
from studies.accuracy.streets import Blocks, read_network, write_network
from studies.accuracy.traffic import MAIN_SHARE
from studies.closed_loop.morning import TICK

PLAN, SEED, CAMERAS = Blocks(11, 10, 240), 31, 40
# Trips that start on the links nearest the middle cannot be held at a gate.
INNER_SHARE = 0.4


class Town:
    def __init__(self, home):
        self._scratch, random = TemporaryDirectory(), np.random.default_rng(SEED)
        write_network(PLAN, Path(self._scratch.name), home, random)
        self.network = Path(self._scratch.name) / "net.xml"
        self.links, turns = read_network(self.network)
        self.commuters = Commuters(self.links, turns, random)

        rate = np.full(7200, 5000)
        trips = self.commuters.trips(rate, rate, np.zeros(7200, bool), random)
        use = pd.Series(Counter(link for *_, route in trips for link in route))
        # Only these report congestion. The busiest come first.
        self.main = use.nlargest(round(MAIN_SHARE * len(self.links)))
        self.free_flow = self.links["length_m"] / self.links["speed"]
        # The cameras are looked at once a tick, and would miss vehicles on a shorter link.
        long = self.main[self.free_flow[self.main.index] > TICK]
        self.cameras = sorted(random.choice(long.index, CAMERAS, False, long / long.sum()))
        place = self.links[["x", "y"]]
        distance = np.hypot(*(place - place.median()).T.to_numpy())
        self.outer = frozenset(self.links.index[distance > np.quantile(distance, INNER_SHARE)])


@cache
def town():
    import sumo

    return Town(Path(sumo.SUMO_HOME))
