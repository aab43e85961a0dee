"""Simulate an irregular city in Eclipse SUMO. Only its main roads have cameras and congestion."""

import re
import subprocess
from collections import Counter
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from studies.accuracy.commuters import Commuters
from studies.accuracy.streets import Blocks, Rings, read_network, write_network

DAY, SAMPLE = 86_400, 600
MAIN_SHARE = 0.3
# A vehicle that is stuck at the head of a queue for 3 minutes is taken off the road.
OPTIONS = (
    "-n net.xml -r trips.xml -a more.xml --mesosim --meso-junction-control --meso-lane-queue "
    "--time-to-teleport 180 --time-to-teleport.remove --max-depart-delay 120 "
    "--device.rerouting.period 180 --device.rerouting.pre-period 0 "
    "--device.rerouting.adaptation-interval 30 --device.rerouting.adaptation-steps 6 "
    "--routing-algorithm astar --vehroute-output routes.xml --vehroute-output.last-route "
    "--vehroute-output.exit-times --vehroute-output.write-unfinished "
    "--no-step-log --no-warnings --xml-validation never"
)
VEHICLE = re.compile(
    r'<vehicle id="\d+-(\d+)"[^>]*? depart="([\d.]+)"(?:[^>]*? arrival="([\d.]+)")?[^>]*>'
    r'\s*<route[^>]*? edges="([^"]*)" exitTimes="([^"]*)"'
)


@dataclass(frozen=True)
class Town:
    """`rerouting` is the share of drivers who look for a quicker way every 3 minutes."""

    plan: Blocks | Rings | str
    cameras: int
    rerouting: float
    seed: int


class StreetCity:
    """Works in `folder`. `home` is SUMO's."""

    def __init__(self, town, folder, home):
        self._town, self._folder, self._home = town, folder, home
        random = np.random.default_rng(town.seed)
        write_network(town.plan, folder, home, random)
        self.links, turns = read_network(folder / "net.xml")
        (folder / "more.xml").write_text(
            f'<additional><edgeData id="e" period="{SAMPLE}" file="links.xml"/></additional>'
        )
        self._commuters = Commuters(self.links, turns, random)

        rate = np.full(7200, 5000)
        trips = self._commuters.trips(rate, rate, np.arange(7200) > 3600, random)
        use = pd.Series(Counter(link for *_, route in trips for link in route))
        main = use.nlargest(round(MAIN_SHARE * len(self.links)))
        self._main = main.index
        self._cameras = random.choice(main.index, town.cameras, replace=False, p=main / main.sum())
        self._capacity = [self._most_trips_an_hour(evening, random) for evening in (False, True)]

    def day(self, date, demand):
        """Return the reads, the main links' travel times by sample, and the true state.

        `demand` is the morning's and the evening's peak, as a share of the city's capacity.
        """
        random = np.random.default_rng([self._town.seed, date.toordinal()])
        hour = np.arange(DAY) / 3600

        def hump(at, width):
            return np.exp(-(((hour - at) / width) ** 2) / 2)

        steady = min(self._capacity) * (0.03 + 0.42 * hump(13.5, 4.2))
        rush = sum(
            (share * capacity - steady[int(at * 3600)]) * hump(at + random.normal(0, 0.15), width)
            for share, capacity, (at, width) in zip(
                demand, self._capacity, ((8, 1.0), (17.7, 1.3)), strict=True
            )
        )
        reads, truth = self._run(rush, steady, hour > 13, random)
        midnight = pd.Timestamp(date, tz="UTC")
        return [
            table.assign(time=midnight + pd.to_timedelta(table["time"], unit="s"))
            for table in (reads, self._travel_times(), truth)
        ]

    def _most_trips_an_hour(self, evening, random):
        """Try an hour of ever higher demand, until trips end far more slowly than they begin."""
        best, demand, trips = 0, np.full(3600, 2500.0), np.full(3600, evening)
        while True:
            _, truth = self._run(0.7 * demand, 0.3 * demand, trips, random)
            best = max(best, rate := 2 * truth["trips_ended"].tail(30).sum())
            if rate < 0.7 * demand[0]:
                return best
            demand *= 1.12

    def _run(self, rush, steady, evening, random):
        with (self._folder / "trips.xml").open("w") as file:
            print("<routes>", file=file)
            trips = self._commuters.trips(rush, steady, evening, random)
            for number, (second, driver, route) in enumerate(trips):
                vehicle = f'<vehicle id="{number}-{driver}" depart="{second}" departLane="best">'
                print(f'{vehicle}<route edges="{" ".join(route)}"/></vehicle>', file=file)
            print("</routes>", file=file)
        command = [self._home / "bin/sumo", *OPTIONS.split(), "--end", str(len(rush))]
        command += ["--device.rerouting.probability", str(self._town.rerouting)]
        subprocess.run(command, cwd=self._folder, check=True, capture_output=True)
        return self._follow_vehicles(len(rush))

    def _follow_vehicles(self, end):
        """A camera reads each vehicle that leaves its link."""
        drivers, spans, links, exits = [], [], [], []
        text = (self._folder / "routes.xml").read_text()
        for driver, depart, arrival, edges, times in VEHICLE.findall(text):
            route = edges.split()
            left = [second for second in map(float, times.split()) if second >= 0]
            spans.append((float(depart), float(arrival or end), len(left) == len(route)))
            drivers += [driver] * len(left)
            links += route[: len(left)]
            exits += left
        passed = pd.DataFrame({"plate": drivers, "camera": links, "time": np.array(exits, int)})
        passed = passed[passed["time"] < end]
        departures, arrivals, arrived = np.array(spans).T
        minutes = np.arange(0, end + 1, 60)
        started, gone, ended = (
            np.sort(times).searchsorted(minutes)
            for times in (departures, arrivals, arrivals[arrived > 0])
        )
        km = passed["camera"].map(self.links["length_m"]) / 1000
        truth = {
            "time": minutes[:-1],
            "vehicles": (started - gone)[:-1],
            "trips_ended": np.diff(ended),
            "vehicle_km": np.bincount(passed["time"] // 60, km, end // 60).round(1),
        }
        reads = passed[passed["camera"].isin(self._cameras)]
        return reads.assign(plate="V" + reads["plate"].str.zfill(7)), pd.DataFrame(truth)

    def _travel_times(self):
        rows = [
            (edge.get("id"), float(interval.get("end")), float(edge.get("speed", "nan")))
            for interval in ElementTree.parse(self._folder / "links.xml").getroot()
            for edge in interval
            if edge.get("id") in self._main
        ]
        table = pd.DataFrame(rows, columns=["segment", "time", "speed"])
        speed = table.pop("speed").clip(lower=0.01)
        return table.assign(seconds=table["segment"].map(self.links["length_m"]) / speed)
