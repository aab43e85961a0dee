"""The town's roads in SUMO, in this process and a tick at a time."""

import contextlib
import io
import math
import tempfile
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from studies.accuracy.traffic import SAMPLE
from studies.closed_loop.camera_faults import CameraFaults
from studies.closed_loop.demand import incident_of, kind_of, trips_of
from studies.closed_loop.morning import run_morning
from studies.closed_loop.town import town

# It prints a warning about pyarrow, which it needs only to write Parquet.
with contextlib.redirect_stdout(io.StringIO()):
    import libsumo

# Without --max-depart-delay, a vehicle that finds no room waits, and is never dropped.
OPTIONS = (
    "--mesosim --meso-junction-control --meso-lane-queue --time-to-teleport 180 "
    "--device.rerouting.period 180 --device.rerouting.pre-period 0 "
    "--device.rerouting.adaptation-interval 30 --device.rerouting.adaptation-steps 6 "
    "--routing-algorithm astar --no-step-log --no-warnings --xml-validation never"
)
MORE = f"""<additional><edgeData id="e" period="{SAMPLE}" file="links.xml"/><vType id="loyal"/>
<vType id="rerouting"><param key="has.rerouting.device" value="true"/></vType></additional>"""
# Two drivers in five look for a quicker way, and the same ones under every control.
DRIVERS = ("rerouting", "loyal", "rerouting", "loyal", "loyal")
CRAWL_SPEED = 0.5

_trips_of = lru_cache(maxsize=16)(trips_of)


def simulate(seed, control, kind=None, most_hours=math.inf):
    """Run the morning of this seed, as `run_morning` does."""
    kind = kind or kind_of(seed)
    with tempfile.TemporaryDirectory() as name:
        (more := Path(name) / "more.xml").write_text(MORE)
        files = ["-n", str(town().network), "-a", str(more)]
        libsumo.start(["sumo", *files, *OPTIONS.split(), "--seed", str(seed)])
        try:
            with more.with_name("links.xml").open() as link_samples:
                faults = CameraFaults(kind.fault, town().cameras, seed)
                roads = Roads(link_samples, incident_of(seed, kind), faults)
                return run_morning(roads, _trips_of(seed, kind), control, most_hours)
        finally:
            libsumo.close()


class Roads:
    def __init__(self, link_samples, incident, faults):
        self._link_samples, self._parser = link_samples, ElementTree.XMLPullParser()
        self._incident, self._faults = incident, faults
        self._on_link = {camera: set() for camera in town().cameras}

    def enter(self, trip, second):
        name, driver = str(trip.number), DRIVERS[trip.number % len(DRIVERS)]
        libsumo.route.add(name, trip.links)
        libsumo.vehicle.add(name, name, driver, depart=str(second), departLane="best")

    def run_until(self, second):
        """Return how many trips ended, and (vehicle, camera) for each read as it left a link."""
        libsumo.simulationStep(second)
        links, start, end = self._incident
        for link in links * (second in (start, end)):
            speed = CRAWL_SPEED if second == start else town().links["speed"][link]
            libsumo.edge.setMaxSpeed(link, speed)
        reads = []
        for camera, before in self._on_link.items():
            self._on_link[camera] = now = set(libsumo.edge.getLastStepVehicleIDs(camera))
            reads += [(int(vehicle), camera) for vehicle in before - now]
        return libsumo.simulation.getArrivedNumber(), self._faults.spoil(second, sorted(reads))

    def new_travel_times(self):
        """Return the main links' samples whose intervals have ended since the last call."""
        self._parser.feed(self._link_samples.read())
        ended = [element for _, element in self._parser.read_events() if element.tag == "interval"]
        rows = [
            (edge.get("id"), float(interval.get("end")), float(edge.get("speed", "nan")))
            for interval in ended
            for edge in interval
            if edge.get("id") in town().main.index
        ]
        table = pd.DataFrame(rows, columns=["segment", "time", "speed"])
        speed = table.pop("speed").clip(lower=0.01)
        return table.assign(seconds=table["segment"].map(town().links["length_m"]) / speed)

    def count(self, statistic):
        return int(libsumo.simulation.getParameter("", f"stats.{statistic}"))
