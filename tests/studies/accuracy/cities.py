"""The benchmark's cities: those that are given, and our towns with sensors on them."""

from itertools import islice

import numpy as np
import pandas as pd

from mfdvd.paper.delay import STATUS_BOUNDS, STATUSES
from studies.accuracy.sensors import Sensors, congestion_index, free_flow_seconds, seen_days
from studies.accuracy.towns import ROOT, SHARED, TOWNS, TOWNS_ASIDE
from studies.accuracy.traffic import (
    HISTORY_DAYS,
    INCIDENT_DAYS,
    JUDGED_DAYS,
    write_incidents,
    write_traffic,
)

# With the critical number of vehicles, or the critical occupancy, that each is published with.
GIVEN = {"ingolstadt": 1400, "helsinki": 560, "luebeck-port": 750, "cologne-port": 1000}
GIVEN |= {"wildau": 860, "grid-city": 5200, "i405": 0.106}

# A city is named after its town. After a comma comes what is amiss with its sensors.
TUNED_ON = {
    "luxembourg-west": Sensors(60, seed=1),
    "luxembourg-south": Sensors(45, stops=0.2, seed=2),
    "hersfeld-west": Sensors(50, feed=0.5, seed=3),
    "monaco-west": Sensors(40, stops=0.3, seed=4),
    "manhattan-south": Sensors(35, seed=5),
    "cologne-rerouting": Sensors(80, feed=0.5, seed=6),
    "adlershof": Sensors(55, stops=0.15, seed=7),
    "river": Sensors(50, seed=8),
    "rings": Sensors(45, feed=0.5, seed=9),
    "suburb": Sensors(35, seed=10),
    "river,few": Sensors(15, seed=11),
    "monaco-west,busiest": Sensors(20, "busiest", feed=0.25),
    "rings,district": Sensors(30, "district", seed=12),
    "luxembourg-south,busiest": Sensors(20, "busiest", feed=0.25),
}
PUT_ASIDE = {
    "luxembourg-centre": Sensors(70, seed=21),
    "luxembourg-east": Sensors(55, stops=0.25, seed=22),
    "luxembourg-north": Sensors(60, feed=0.5, seed=23),
    "luxembourg-far-west": Sensors(45, seed=24),
    "hersfeld-east": Sensors(40, stops=0.15, seed=25),
    "monaco-east": Sensors(50, seed=26),
    "manhattan-north": Sensors(36, feed=0.6, seed=27),
    "luxembourg-centre,district": Sensors(30, "district", seed=28),
    "monaco-east,few": Sensors(15, seed=29),
}


def folder_of(name):
    """Its files are laid out as those of the given cities. A new town takes some minutes."""
    if name in GIVEN:
        return SHARED / "data" / name
    if not ((folder := ROOT / ".cache/cities" / name) / "links.csv").exists():
        _write_city(traffic_of(name), (TUNED_ON | PUT_ASIDE)[name], folder)
    return folder


def traffic_of(name):
    town = name.partition(",")[0]
    if not ((folder := ROOT / ".cache/towns" / town) / "links.csv").exists():
        write_traffic((TOWNS | TOWNS_ASIDE)[town], folder)
    return folder


def incidents_of(name):
    """Return a folder that has one for each incident day. They hit the busiest cameras' roads."""
    city, traffic = folder_of(name), traffic_of(name)
    if not ((folder := city / "incidents") / "closed/truth.csv").exists():
        cameras = pd.read_parquet(city / "overload/reads.parquet")["camera"].value_counts().index
        write_incidents((TOWNS | TOWNS_ASIDE)[name], list(cameras[::2]), traffic)
        parts = {kind: [day] for day, kind in INCIDENT_DAYS.items()}
        _write_parts(traffic, (TUNED_ON | PUT_ASIDE)[name], parts, folder)
    return folder


def _write_city(traffic, sensors, folder):
    _write_parts(traffic, sensors, {"history": HISTORY_DAYS, "overload": JUDGED_DAYS}, folder)
    links = pd.read_csv(traffic / "links.csv", dtype={"segment": str})
    links["free_flow_seconds"] = links["length_m"] / links["speed"]
    links[["segment", "length_m", "free_flow_seconds"]].to_csv(folder / "links.csv", index=False)


def _write_parts(traffic, sensors, dates, folder):
    days = seen_days(traffic, sensors, [day for own in dates.values() for day in own])
    parts = {part: list(islice(days, len(own))) for part, own in dates.items()}
    history = seen_days(traffic, sensors, HISTORY_DAYS)
    free_flow = free_flow_seconds(pd.concat(times for _, times, _ in history))
    for part, own in parts.items():
        reads, times, truth = map(pd.concat, zip(*own, strict=True))
        index, samples = congestion_index(times, free_flow), times[["segment", "time"]]
        status = np.array(STATUSES)[np.digitize(index, STATUS_BOUNDS)]
        (folder / part).mkdir(parents=True, exist_ok=True)
        for name, table in (
            ("reads", reads),
            ("congestion-index", samples.assign(index=index.to_numpy())),
            ("congestion-status", samples.assign(status=status)),
        ):
            table.to_parquet(folder / part / f"{name}.parquet", index=False)
        truth.to_csv(folder / part / "truth.csv", index=False)
