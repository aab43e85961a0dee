"""Irregular street networks for SUMO: drawn at random, or cut from real ones."""

import math
import subprocess
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd

# Lanes, metres a second, and right of way.
ARTERIAL, COLLECTOR, SIDE_STREET = (2, 15.3, 3), (1, 13.9, 2), (1, 8.3, 1)


@dataclass(frozen=True)
class Blocks:
    """Uneven blocks. Every few streets is a main road, and only those cross the river."""

    columns: int
    rows: int
    metres: int
    river: bool = False

    def draw(self, random):
        sizes = (self.columns, self.rows)
        xs, ys = (random.uniform(0.45, 1.55, n).cumsum() * self.metres for n in sizes)
        down, across = (_hierarchy(n, random) for n in sizes)
        places = {
            (i, j): np.array([xs[i], ys[j]]) + random.normal(0, 0.08 * self.metres, 2)
            for i, j in product(*map(range, sizes))
        }
        streets = [((i, j), (i + 1, j), across[j]) for i, j in places if i + 1 < self.columns]
        streets += [
            ((i, j), (i, j + 1), down[i])
            for i, j in places
            if j + 1 < self.rows
            and not (self.river and j == self.rows // 3 and down[i] == SIDE_STREET)
        ]
        return places, streets


@dataclass(frozen=True)
class Rings:
    """Ring roads and spokes around an old centre."""

    rings: int
    spokes: int
    metres: int

    def draw(self, random):
        radii = (1 + random.uniform(0.6, 1.4, self.rings).cumsum()) * self.metres
        turns = random.uniform(0.6, 1.4, self.spokes).cumsum()
        angles = 2 * math.pi * turns / turns[-1]
        around, outwards = _hierarchy(self.rings, random), _hierarchy(self.spokes, random)
        places = {
            (i, j): radius * np.array([1.2 * math.cos(angle), math.sin(angle)])
            + random.normal(0, 0.05 * self.metres, 2)
            for (i, radius), (j, angle) in product(enumerate(radii), enumerate(angles))
        }
        streets = [((i, j), (i, (j + 1) % self.spokes), around[i]) for i, j in places]
        streets += [((i, j), (i + 1, j), outwards[j]) for i, j in places if i + 1 < self.rings]
        return places, streets


@dataclass(frozen=True)
class RealStreets:
    """A SUMO network, or its part within `box`: west, south, east and north, in its own metres.

    A `file` that is relative lies in SUMO's own folder.
    """

    file: Path
    box: tuple = ()


def write_network(plan, folder, home, random):
    """Write `net.xml`. `home` is SUMO's folder."""
    command = [home / "bin/netconvert", "--no-internal-links", "-o", "net.xml"]
    command += ["--keep-edges.by-vclass", "passenger", "--keep-edges.components", "1"]
    if isinstance(plan, RealStreets):
        command += ["-s", home / plan.file, "--tls.rebuild", "--tls.default-type", "static"]
        command += ["--keep-edges.in-boundary", ",".join(map(str, plan.box))] * bool(plan.box)
    else:
        _write_drawing(*plan.draw(random), folder, random)
        command += ["-n", "nodes.xml", "-e", "edges.xml", "--no-turnarounds.except-deadend"]
        command += ["--tls.cycle.time", str(random.choice([70, 90, 110]))]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def read_network(path):
    """Return the links that can all be reached from one another, and the turns between them."""
    root = ElementTree.parse(path).getroot()
    places = {j.get("id"): (float(j.get("x")), float(j.get("y"))) for j in root.iter("junction")}
    rows, open_lanes = {}, set()
    for edge in root.iter("edge"):
        if lanes := list(filter(_is_for_cars, edge.iter("lane"))):
            open_lanes |= {(edge.get("id"), lane.get("index")) for lane in lanes}
            ends = (edge.get("from"), edge.get("to"))
            figures = (float(lanes[0].get(name)) for name in ("length", "speed"))
            rows[edge.get("id")] = (*ends, len(lanes), *figures, *places[ends[1]])
    turns = nx.DiGraph(
        (turn.get("from"), turn.get("to"))
        for turn in root.iter("connection")
        if all((turn.get(end), turn.get(f"{end}Lane")) in open_lanes for end in ("from", "to"))
    )
    kept = sorted(max(nx.strongly_connected_components(turns), key=len))
    columns = ["from_node", "to_node", "lanes", "length_m", "speed", "x", "y"]
    links = pd.DataFrame([rows[name] for name in kept], pd.Index(kept, name="segment"), columns)
    return links, nx.DiGraph(sorted(turns.subgraph(kept).edges))


def _is_for_cars(lane):
    allowed, barred = lane.get("allow", "passenger"), lane.get("disallow", "")
    return "passenger" in allowed.split() and "passenger" not in barred.split()


def _hierarchy(count, random):
    kinds, at = [SIDE_STREET] * count, int(random.integers(0, 2))
    while at < count:
        kinds[at] = ARTERIAL if random.random() < 0.55 else COLLECTOR
        at += int(random.integers(3, 6))
    return kinds


def _write_drawing(places, streets, folder, random):
    """A third of the side streets are missing, and main roads meet at traffic lights."""
    streets = [street for street in streets if street[2] != SIDE_STREET or random.random() > 1 / 3]
    main = nx.Graph((start, end) for start, end, kind in streets if kind != SIDE_STREET)
    name = "{0[0]}x{0[1]}".format
    nodes = []
    for node, (x, y) in places.items():
        lit = node in main and (main.degree(node) > 2 or random.random() < 0.15)
        control = "traffic_light" if lit else "priority"
        nodes.append(f'<node id="{name(node)}" x="{x:.1f}" y="{y:.1f}" type="{control}"/>')
    edges = [
        f'<edge id="{name(a)}-{name(b)}" from="{name(a)}" to="{name(b)}" '
        f'numLanes="{lanes}" speed="{speed}" priority="{priority}"/>'
        for start, end, (lanes, speed, priority) in streets
        for a, b in ((start, end), (end, start))
    ]
    for tag, lines in (("nodes", nodes), ("edges", edges)):
        (folder / f"{tag}.xml").write_text("\n".join([f"<{tag}>", *lines, f"</{tag}>"]))
