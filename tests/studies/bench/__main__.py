"""The benchmark of docs/performance.md. `make bench PARTS="chengdu files"` runs some of it."""

import argparse
import asyncio
import logging
import statistics
import subprocess
import sys
from collections import defaultdict

import numpy as np

from rig.apache_kafka import apache_kafka
from rig.redis_server import redis_binary
from studies.bench import latency, offline, scaling, stages, throughput
from studies.bench.city import City
from studies.bench.contenders import BARE, EXPERT, HOPPING, mfdstream
from studies.bench.feed import new_feed

READS_IN_AN_ARRAY = 500
# The scale and the minutes. Hopping windows would need hours for the whole city.
CITIES = {"chengdu": (1, 120), "tenfold": (10, 63), "hopping": (0.01, 120)}
DISTRICTS = 150
LIVE = {
    "live": lambda: City(*CITIES["chengdu"]),
    "live-late": lambda: City(*CITIES["chengdu"], late=0.2),
    "live-regions": lambda: City(*CITIES["chengdu"], DISTRICTS),
    "live-tenfold": lambda: City(*CITIES["tenfold"]),
}
PARTS = [*CITIES, *LIVE, "regions", "workers", "files", "stages"]


def spread(values, form):
    low, middle, high = min(values), statistics.median(values), max(values)
    return f"{middle:{form}} ({low:{form}} to {high:{form}})"


def table(title, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


async def compare(broker, city, contenders, runs, **feeding):
    """Contenders take turns, so that a busy spell of the machine falls on them all."""
    costs = defaultdict(list)
    async with new_feed(broker, city, **feeding) as feed:
        await feed.send_all()
        for _ in range(runs):
            for name, start in contenders.items():
                costs[name].append(cost := await throughput.run(name, start, feed))
                print(f"{name}: {np.round(cost.cpu_seconds, 1)} CPU-seconds", file=sys.stderr)
    rows = []
    for name, own in costs.items():
        seconds, peaks = (np.array(column) for column in zip(*own, strict=True))
        rates = spread(
            len(city) / seconds.sum(axis=1) / 1000, ",.1f" if name in HOPPING else ",.0f"
        )
        memory = " + ".join(spread(process / 1e6, ",.0f") for process in peaks.T)
        rows.append([name, rates, " + ".join(f"{s:.1f}" for s in np.median(seconds, 0)), memory])
    title = f"{len(city):,} reads at scale {city.scale}, {feeding or 'one a record'}"
    table(title, ["Contender", "Thousand reads per CPU-second", "CPU-seconds", "Peak MB"], rows)


async def live(city, runs):
    outcomes = []
    with apache_kafka() as broker:
        for _ in range(runs):
            async with new_feed(broker.address, city) as feed:
                outcomes.append(await latency.run(feed))
    figures = {
        "Median, ms": lambda own: np.median(own.latencies_ms),
        "p99, ms": lambda own: np.percentile(own.latencies_ms, 99),
        "Worst, ms": lambda own: max(own.latencies_ms),
        "Median wait for the cameras": lambda own: np.median(own.waits_ms),
        "Its p99": lambda own: np.percentile(own.waits_ms, 99),
    }
    row = [spread(list(map(figure, outcomes)), ",.0f") for figure in figures.values()]
    row.append(spread([outcome.cpu_share for outcome in outcomes], ".1%"))
    title = f"Live at scale {city.scale}, {len(city.region_names)} regions, {city.late:.0%} late"
    table(title, [*figures, "Share of a core"], [row])


def replayed_regions(runs):
    costs = offline.regions(City(*CITIES["chengdu"], DISTRICTS), runs)
    rows = [
        [label, *(spread(costs[fitted, count], ".1f") for count in (1, DISTRICTS))]
        for label, fitted in (("None", False), ("With journeys and a forecast", True))
    ]
    table("CPU-seconds of replay", ["Models", "One region", f"{DISTRICTS} regions"], rows)


async def workers(runs):
    city, rows = City(*CITIES["chengdu"]), []
    with apache_kafka() as broker:
        for count in (1, 2, 4):
            costs = []
            for _ in range(runs):
                async with new_feed(broker.address, city) as feed:
                    costs.append(await scaling.run(feed, count))
            *own, redis = (f"{seconds:.1f}" for seconds in np.median(costs, axis=0))
            rows.append([str(count), " + ".join(own), redis])
    table(f"CPU-seconds for {len(city):,} reads", ["Workers", "Each worker", "Redis"], rows)


async def by_stage():
    city, columns = City(*CITIES["chengdu"]), {}
    backlogs = {"One a record": (city, 1), "In arrays": (city, READS_IN_AN_ARRAY)}
    backlogs["Ten times the size"] = City(*CITIES["tenfold"]), 1
    with apache_kafka() as broker:
        for title, (own, size) in backlogs.items():
            async with new_feed(broker.address, own, reads_per_record=size) as feed:
                await feed.send_all()
                columns[title] = await stages.of_backlog(feed)
    districts = City(*CITIES["chengdu"], DISTRICTS)
    columns["`replay`"] = stages.of_replay(districts.as_one_region())
    columns[f"`replay`, {DISTRICTS} regions"] = stages.of_replay(districts)
    rows = [[n, *(f"{own.get(n, 0):.1f}" for own in columns.values())] for n in stages.NAMES]
    table("CPU-seconds by stage", ["Stage", *columns], rows)


def files(runs):
    if not offline.HISTORY.is_dir():
        print("\nNo files are measured: the grid city is not in ../shared/data")
        return
    rows = [
        [name, *(spread(column, ".2f") for column in zip(*costs, strict=True))]
        for name, costs in offline.run(runs).items()
    ]
    table(f"{offline.count_reads():,} reads in files", ["Command", "CPU-seconds", "Seconds"], rows)


async def on_kafka(part, runs, only, without):
    city = City(*CITIES[part])
    hourly = max(volume for (_, length, _), volume in city.volumes.items() if length == 60)
    print(f"\n# {part}: {len(city.shares):,} cameras, up to {hourly:,} vehicles in an hour")
    contenders = {"mfdstream": mfdstream} | HOPPING if part == "hopping" else EXPERT | BARE
    contenders = {name: start for name, start in contenders.items() if only in name}
    contenders = {name: start for name, start in contenders.items() if name not in without}
    if part == "tenfold":  # The same peer's slower form would add minutes, and no news.
        contenders.pop("Bytewax, its connector", None)
    with apache_kafka() as broker:
        # The clocks of the hopping windows know nothing of partitions.
        feeding = {"partitions": 1} if part == "hopping" else {}
        await compare(broker.address, city, contenders, runs, **feeding)
        if part == "chengdu":
            await compare(
                broker.address, city, contenders, runs, reads_per_record=READS_IN_AN_ARRAY
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", default="", help="a contender's name")
    parser.add_argument("--without", action="append", default=[], help="a contender's name")
    chosen = parser.parse_args()
    if unknown := set(chosen.parts).difference(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    # A new topic's first write is often tried twice, which is no cause for a warning.
    logging.getLogger("aiokafka").setLevel(logging.ERROR)
    subprocess.run([redis_binary(), "--version"], check=True)
    for part in chosen.parts or PARTS:
        if part == "files":
            files(chosen.runs)
        elif part == "stages":
            asyncio.run(by_stage())
        elif part == "workers":
            asyncio.run(workers(chosen.runs))
        elif part == "regions":
            replayed_regions(chosen.runs)
        elif part in LIVE:
            asyncio.run(live(LIVE[part](), chosen.runs))
        else:
            asyncio.run(on_kafka(part, chosen.runs, chosen.only, chosen.without))


main()
