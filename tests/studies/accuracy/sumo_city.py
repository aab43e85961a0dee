"""Simulate a signalised grid city in Eclipse SUMO, a day at a time."""

import re
import subprocess
import tempfile
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

DAY, SAMPLE = 86_400, 600
SHORTEST_TRIP_LINKS = 4
# Humps of demand: hour, width in hours, and height.
DEMAND = ((8.2, 1.1, 0.74), (13.0, 3.6, 0.58), (17.8, 1.4, 0.66))
NIGHT_DEMAND = 0.04
OPTIONS = (
    "--mesosim --meso-junction-control --time-to-teleport 120 --max-depart-delay 120 "
    "--vehroute-output.exit-times --vehroute-output.write-unfinished --no-step-log --no-warnings "
    f"--xml-validation never --end {DAY}"
).split()


@dataclass(frozen=True)
class Grid:
    """`trips_per_hour` is about the highest peak of demand that clears."""

    columns: int
    rows: int
    link_metres: int
    trips_per_hour: int
    camera_share: float
    speed: float = 11.1
    seed: int = 0


def simulate_day(grid, date, demand, tools):
    """Return the reads, each link's travel time by sample, and the true state."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_network(grid, folder, tools)
        random = np.random.default_rng([grid.seed, date.toordinal()])
        (folder / "trips.xml").write_text("\n".join(_trips(grid, demand, random)))
        files = ["-n", "net.xml", "-r", "trips.xml", "-a", "more.xml"]
        files += ["--vehroute-output", "routes.xml"]
        subprocess.run(
            [tools / "sumo", *files, *OPTIONS], cwd=folder, check=True, capture_output=True
        )
        times = travel_times(grid, ElementTree.parse(folder / "links.xml").getroot())
        cameras = watched_links(grid, times["segment"].unique())
        reads, truth = _follow_vehicles(folder / "routes.xml", cameras, f"S{date:%m%d}")
    midnight = pd.Timestamp(date, tz="UTC")
    return [
        table.assign(time=midnight + pd.to_timedelta(table["time"], unit="s"))
        for table in (reads, times, truth)
    ]


def write_network(grid, folder, tools):
    """Write `net.xml`, and `more.xml`, which has SUMO sample the links into `links.xml`."""
    shape = {"x-number": grid.columns, "y-number": grid.rows, "length": grid.link_metres}
    network = [tools / "netgenerate", "--grid", *(f"--grid.{k}={v}" for k, v in shape.items())]
    network += [f"--default.speed={grid.speed}", "--default-junction-type=traffic_light"]
    network += ["--no-turnarounds", "--no-internal-links", "-o", "net.xml"]
    subprocess.run(network, cwd=folder, check=True, capture_output=True)
    (folder / "more.xml").write_text(
        f'<additional><edgeData id="e" period="{SAMPLE}" file="links.xml"/></additional>'
    )


def watched_links(grid, links):
    shuffled = np.random.default_rng(grid.seed).permutation(sorted(links))
    return set(shuffled[: round(grid.camera_share * len(links))].tolist())


def routes(grid, count, random):
    """Yield the junctions, as (x, y), of L-shaped routes between random ones."""
    ends = random.integers(0, [grid.columns, grid.rows] * 2, (5 * count, 4))
    ends = ends[np.abs(ends[:, :2] - ends[:, 2:]).sum(axis=1) >= SHORTEST_TRIP_LINKS].tolist()
    for number in range(count):
        x, y, to_x, to_y = ends[number]
        junctions = [(x, y)]
        for corner in ((to_x, y) if number % 2 else (x, to_y), (to_x, to_y)):
            while (x, y) != corner:
                x, y = x + np.sign(corner[0] - x), y + np.sign(corner[1] - y)
                junctions.append((x, y))
        yield junctions


def links_along(junctions):
    return [a + b for a, b in pairwise(f"{chr(65 + x)}{y}" for x, y in junctions)]


def travel_times(grid, intervals):
    """Take intervals of `links.xml`. A sample's time is its interval's end."""
    rows = [
        (edge.get("id"), float(interval.get("end")), float(edge.get("speed", "nan")))
        for interval in intervals
        for edge in interval
    ]
    table = pd.DataFrame(rows, columns=["segment", "time", "speed"])
    table["seconds"] = grid.link_metres / table.pop("speed").clip(lower=0.01)
    return table


def free_flow_seconds(times):
    return times.groupby("segment")["seconds"].quantile(0.15)


def congestion_index(times, free_flow):
    """An empty link counts as free."""
    return (times["seconds"] / times["segment"].map(free_flow)).fillna(1).clip(1, 10).round(2)


def _trips(grid, demand, random):
    hour = np.arange(DAY) / 3600
    shape = NIGHT_DEMAND + sum(h * np.exp(-(((hour - at) / w) ** 2) / 2) for at, w, h in DEMAND)
    peak = np.interp(hour, [10, 16], demand) * grid.trips_per_hour
    departures = np.arange(DAY).repeat(random.poisson(shape / shape.max() * peak / 3600))
    yield "<routes>"
    for number, junctions in enumerate(routes(grid, len(departures), random)):
        route = f'<route edges="{" ".join(links_along(junctions))}"/>'
        yield f'<vehicle id="{number}" depart="{departures[number]}">{route}</vehicle>'
    yield "</routes>"


def _follow_vehicles(path, cameras, prefix):
    """A camera reads each vehicle that leaves its link."""
    reads, departures, arrivals = [], [], []
    vehicle = re.compile(
        r'<vehicle id="(\d+)"[^>]*? depart="([\d.]+)"(?:[^>]*? arrival="([\d.]+)")?[^>]*>'
        r'\s*<route edges="([^"]*)" exitTimes="([^"]*)"'
    )
    for number, depart, arrival, edges, exits in vehicle.findall(path.read_text()):
        departures.append(float(depart))
        arrivals.append(float(arrival or DAY))
        for edge, second in zip(edges.split(), map(float, exits.split()), strict=False):
            if edge in cameras and 0 <= second < DAY:
                reads.append((prefix + number, edge, int(second)))
    minutes = np.arange(0, DAY + 1, 60)
    started, ended = (np.sort(times).searchsorted(minutes) for times in (departures, arrivals))
    truth = {"time": minutes[:-1], "vehicles": (started - ended)[:-1]}
    return (
        pd.DataFrame(reads, columns=["plate", "camera", "time"]),
        pd.DataFrame(truth | {"trips_ended": np.diff(ended)}),
    )
