"""Put sensors on a simulated town's traffic."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# A driver who stops sets out again from a place this near, in metres, after about this long.
_NEAR, _STOP_SECONDS = 400, 900


@dataclass(frozen=True)
class Sensors:
    """`spread` is `wide` (drawn in proportion to flow), `busiest` or `district`.

    `feed` is the share of main links that report congestion, and `stops` that of trips after which
    the same vehicle soon drives on.
    """

    cameras: int
    spread: str = "wide"
    feed: float = 1.0
    stops: float = 0.0
    seed: int = 0


def seen_days(folder, sensors, days):
    """Yield each day's reads, its links' travel times by sample, and its true state."""
    links = pd.read_csv(folder / "links.csv", dtype={"segment": str}, index_col="segment")
    random = np.random.default_rng(sensors.seed)
    cameras, segments = _chosen(links.dropna(subset="use"), sensors, random)
    for day in days:
        trips, passages, speeds, truth = (
            pd.read_parquet(folder / f"{day}-{name}.parquet")
            for name in ("trips", "passages", "speeds", "truth")
        )
        seen = passages[passages["link"].isin(cameras)]
        drivers = _drivers(trips, links, sensors.stops, random)[seen["trip"]]
        reads = pd.DataFrame({"plate": drivers, "camera": seen["link"].astype(str).to_numpy()})
        reads = reads.assign(plate="V" + reads["plate"].astype(str), time=seen["time"].to_numpy())
        times = speeds[speeds["segment"].isin(segments)].copy()
        times["seconds"] = times["segment"].map(links["length_m"]) / times.pop("speed").clip(0.01)
        midnight = pd.Timestamp(day, tz="UTC")
        yield [
            table.assign(time=midnight + pd.to_timedelta(table["time"], unit="s"))
            for table in (reads, times, truth)
        ]


def _chosen(main, sensors, random):
    count = round(sensors.feed * len(main))
    if sensors.spread == "busiest":
        return main.nlargest(sensors.cameras, "use").index, main.nlargest(count, "use").index
    use = main["use"]
    if sensors.spread == "district":
        use = main.nsmallest(max(len(main) // 3, sensors.cameras), "x")["use"]
    cameras = random.choice(use.index, min(sensors.cameras, len(use)), False, use / use.sum())
    return cameras, random.permutation(main.index)[:count]


def _drivers(trips, links, stops, random):
    """A stop joins two trips that were simulated apart, so the traffic stays as it was."""

    def place(column):
        return trips[column].map(links["x"] // _NEAR * 1000 + links["y"] // _NEAR)

    again = trips["arrival"] + 60 + random.exponential(_STOP_SECONDS, len(trips))
    ends = pd.DataFrame({"before": trips.index, "at": again, "place": place("destination")})
    ends = ends[trips["arrived"] & (random.random(len(trips)) < stops)]
    starts = pd.DataFrame({"after": trips.index, "at": trips["depart"], "place": place("origin")})
    tables = (table.dropna().sort_values("at") for table in (ends, starts))
    joined = pd.merge_asof(*tables, on="at", by="place", direction="forward", tolerance=600)
    drivers = trips["driver"].to_numpy().copy()
    pairs = joined.dropna().drop_duplicates("after")[["before", "after"]]
    for before, after in pairs.astype(int).itertuples(index=False):
        drivers[after] = drivers[before]
    return drivers


def free_flow_seconds(times):
    return times.groupby("segment")["seconds"].quantile(0.15)


def congestion_index(times, free_flow):
    """An empty link counts as free."""
    return (times["seconds"] / times["segment"].map(free_flow)).fillna(1).clip(1, 10).round(2)
