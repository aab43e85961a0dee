"""The city's roads in SUMO, in this process and a tick at a time."""

import contextlib
import io
import math
import tempfile
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree

import sumo

from accuracy.sumo_city import travel_times, watched_links, write_network
from closed_loop.demand import GRID, trips_of
from closed_loop.morning import run_morning

# It prints a warning about pyarrow, which it needs only to write Parquet.
with contextlib.redirect_stdout(io.StringIO()):
    import libsumo

# Without --max-depart-delay, a vehicle that finds no room waits, and is never dropped.
OPTIONS = ["--mesosim", "--meso-junction-control", "--time-to-teleport", "120"]
OPTIONS += ["--no-step-log", "--no-warnings", "--xml-validation", "never"]

_trips_of = lru_cache(maxsize=8)(trips_of)


def simulate(seed, control, peak=None, most_hours=math.inf):
    """Run the morning of this seed, as `run_morning` does."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_network(GRID, folder, Path(sumo.SUMO_HOME) / "bin")
        files = ["-n", str(folder / "net.xml"), "-a", str(folder / "more.xml")]
        libsumo.start(["sumo", *files, *OPTIONS, "--seed", str(seed)])
        try:
            with (folder / "links.xml").open() as link_samples:
                return run_morning(Delays(link_samples), _trips_of(seed, peak), control, most_hours)
        finally:
            libsumo.close()


class Delays:
    def __init__(self, link_samples):
        self._link_samples, self._parser = link_samples, ElementTree.XMLPullParser()
        self._routes = set()
        cameras = sorted(watched_links(GRID, libsumo.edge.getIDList()))
        self._on_link = {camera: set() for camera in cameras}

    def enter(self, trip, second):
        if (route := " ".join(trip.links)) not in self._routes:
            self._routes.add(route)
            libsumo.route.add(route, trip.links)
        libsumo.vehicle.add(str(trip.number), route, depart=str(second))

    def run_until(self, second):
        """Return how many trips ended, and (vehicle, camera) for each that left a watched link."""
        libsumo.simulationStep(second)
        reads = []
        for camera, before in self._on_link.items():
            self._on_link[camera] = now = set(libsumo.edge.getLastStepVehicleIDs(camera))
            reads += [(int(vehicle), camera) for vehicle in before - now]
        return libsumo.simulation.getArrivedNumber(), sorted(reads)

    def new_travel_times(self):
        """Return the samples whose intervals have ended since the last call."""
        self._parser.feed(self._link_samples.read())
        ended = [element for _, element in self._parser.read_events() if element.tag == "interval"]
        return travel_times(GRID, ended)

    def count(self, statistic):
        return int(libsumo.simulation.getParameter("", f"stats.{statistic}"))
