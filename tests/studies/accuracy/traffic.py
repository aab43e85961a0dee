"""Simulate a town's traffic in Eclipse SUMO, and keep all that any sensor could have seen of it."""

import re
import subprocess
import tempfile
from collections import Counter
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from studies.accuracy.commuters import Commuters
from studies.accuracy.streets import Blocks, RealStreets, Rings, read_network, write_network

DAY, SAMPLE = 86_400, 600
# The share of links, the busiest, that may have a camera or report congestion.
MAIN_SHARE = 0.3
HISTORY_DAYS = [date(2026, 3, day) for day in (2, 3, 4, 5, 6, 9, 10, 11)]
JUDGED_DAYS = [date(2026, 3, day) for day in (12, 13, 16)]
# Each day's morning and evening peak, as a share of the town's capacity. In the history, every
# other day is mild.
DEMAND = [(0.8, 0.85), (1.15, 1.0), (0.86, 0.8), (1.05, 0.95), (0.78, 0.88), (1.0, 1.17)]
DEMAND += [(0.84, 0.83), (0.93, 0.97), (1.2, 1.3), (1.1, 0.9), (0.95, 1.1)]
# Mild days with trouble on the roads: none, two blocked links, and three closed ones.
INCIDENT_DAYS = {
    date(2026, 3, 17): "calm",
    date(2026, 3, 18): "blocked",
    date(2026, 3, 19): "closed",
}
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

    plan: Blocks | Rings | RealStreets
    rerouting: float
    seed: int


def write_traffic(town, folder):
    """Write each day's `trips`, `passages`, `speeds` and `truth`, and last of all `links.csv`.

    Times are seconds of the day. A passage is a trip leaving a main link.
    """
    with tempfile.TemporaryDirectory() as scratch:
        traffic = _Traffic(town, Path(scratch))
        for day, demand in zip([*HISTORY_DAYS, *JUDGED_DAYS], DEMAND, strict=True):
            _write_day(traffic.day(day, demand), day, folder)
        traffic.links.to_csv(folder / "links.csv")


def write_incidents(town, links, folder):
    """Write the incident days. The first two links are blocked, and the first three closed."""
    # Traffic crawls for two hours in the late morning, and for one in the evening's rush.
    steps = "".join(
        f'<step time="{3600 * hour}" speed="{speed}"/>'
        for hour, speed in ((10, 0.3), (12, 13.9), (17, 0.3), (18, 13.9))
    )
    lanes = " ".join(f"{link}_0" for link in links[:2])
    closings = "".join(f'<closingReroute id="{link}"/>' for link in links[:3])
    with tempfile.TemporaryDirectory() as scratch:
        traffic = _Traffic(town, Path(scratch))
        incidents = {
            "calm": "",
            "blocked": f'<variableSpeedSign id="v" lanes="{lanes}">{steps}</variableSpeedSign>',
            "closed": f'<rerouter id="r" edges="{" ".join(traffic.links.index)}">'
            f'<interval begin="{6 * 3600}" end="{DAY}">{closings}</interval></rerouter>',
        }
        for day, kind in INCIDENT_DAYS.items():
            traffic.add(incidents[kind])
            _write_day(traffic.day(day, DEMAND[2]), day, folder)


def _write_day(tables, day, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_parquet(folder / f"{day}-{name}.parquet", index=False)


class _Traffic:
    """Works in `folder`."""

    def __init__(self, town, folder):
        import sumo

        self._town, self._folder, self._home = town, folder, Path(sumo.SUMO_HOME)
        random = np.random.default_rng(town.seed)
        write_network(town.plan, folder, self._home, random)
        self.links, turns = read_network(folder / "net.xml")
        self.add("")
        self._commuters = Commuters(self.links, turns, random)

        rate = np.full(7200, 5000)
        trips = self._commuters.trips(rate, rate, np.arange(7200) > 3600, random)
        use = pd.Series(Counter(link for *_, route in trips for link in route))
        self.links["use"] = use.nlargest(round(MAIN_SHARE * len(self.links)))
        self._main = set(self.links["use"].dropna().index)
        self._capacity = [self._most_trips_an_hour(evening, random) for evening in (False, True)]

    def add(self, incidents):
        samples = f'<edgeData id="e" period="{SAMPLE}" file="links.xml"/>'
        (self._folder / "more.xml").write_text(f"<additional>{samples}{incidents}</additional>")

    def day(self, day, demand):
        random = np.random.default_rng([self._town.seed, day.toordinal()])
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
        return self._run(rush, steady, hour > 13, random) | {"speeds": self._speeds()}

    def _most_trips_an_hour(self, evening, random):
        """Try an hour of ever higher demand, until trips end far more slowly than they begin."""
        best, demand, trips = 0, np.full(3600, 2500.0), np.full(3600, evening)
        while True:
            truth = self._run(0.7 * demand, 0.3 * demand, trips, random)["truth"]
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
        trips, counts, links, exits = [], [], [], []
        text = (self._folder / "routes.xml").read_text()
        for driver, depart, arrival, edges, times in VEHICLE.findall(text):
            route, left = edges.split(), [time for time in times.split() if time[0] != "-"]
            ends = (float(depart), float(arrival or end), route[0], route[-1])
            trips.append((int(driver), *ends, len(left) == len(route)))
            counts.append(len(left))
            links += route[: len(left)]
            exits += left
        columns = ["driver", "depart", "arrival", "origin", "destination", "arrived"]
        trips = pd.DataFrame(trips, columns=columns)
        passed = {"trip": trips.index.repeat(counts), "link": pd.Categorical(links)}
        passed = pd.DataFrame(passed | {"time": np.array(list(map(float, exits)), np.int32)})
        passed = passed[passed["time"] < end]
        minutes = np.arange(0, end + 1, 60)
        started, gone, ended = (
            np.sort(times).searchsorted(minutes)
            for times in (trips["depart"], trips["arrival"], trips["arrival"][trips["arrived"]])
        )
        km = passed["link"].map(self.links["length_m"]).astype(float) / 1000
        truth = {
            "time": minutes[:-1],
            "vehicles": (started - gone)[:-1],
            "trips_ended": np.diff(ended),
            "vehicle_km": np.bincount(passed["time"] // 60, km, end // 60).round(1),
        }
        passages = passed[passed["link"].isin(self._main)]
        return {"trips": trips, "passages": passages, "truth": pd.DataFrame(truth)}

    def _speeds(self):
        """The speed is missing where a link was empty."""
        rows = [
            (edge.get("id"), float(interval.get("end")), float(edge.get("speed", "nan")))
            for interval in ElementTree.parse(self._folder / "links.xml").getroot()
            for edge in interval
            if edge.get("id") in self._main
        ]
        return pd.DataFrame(rows, columns=["segment", "time", "speed"])
