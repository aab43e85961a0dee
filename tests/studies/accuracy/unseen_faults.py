"""Sensor faults that were first scored once the method was built.

Since then `rotating_key` and `short_pseudonyms` have shaped it. Never tune on the others.

Each takes one day's reads and congestion samples and returns both. The traffic stays the same.
"""

import numpy as np
import pandas as pd


def _between(table, start, end=24):
    """Which rows lie between two hours of the table's first day."""
    hours = (table.time - table.time.min().floor("D")) / pd.Timedelta(hours=1)
    return (hours >= start) & (hours < end)


def _chosen(names, share, random):
    """Which rows belong to a random share of the names."""
    distinct = sorted(set(names))
    return names.isin(random.permutation(distinct)[: int(np.ceil(share * len(distinct)))])


def _in_order(reads):
    return reads.sort_values("time", kind="stable", ignore_index=True)


def rate_limit(reads, congestion, random):
    """From 05:00 the platform drops each minute's reads beyond 55% of a busy minute's number."""
    reads = _in_order(reads)
    minutes = reads.groupby(reads.time.dt.floor("min"))
    over = minutes.cumcount() >= 0.55 * minutes.size().quantile(0.9)
    return reads[~(over & _between(reads, 5))], congestion


def restart_loop(reads, congestion, random):
    """From 06:30 a bad update makes 70% of the cameras go dark for 4 minutes in every 11."""
    phases = {camera: random.uniform(0, 11) for camera in sorted(set(reads.camera))}
    minutes = (reads.time - reads.time.min()) / pd.Timedelta(minutes=1)
    dark = (minutes + reads.camera.map(phases)) % 11 < 4
    return reads[~(dark & _chosen(reads.camera, 0.7, random) & _between(reads, 6.5))], congestion


def rear_plates(reads, congestion, random):
    """From 05:30 half the cameras also read 60% of rear plates, 2 to 6 s on, as other vehicles."""
    hit = _chosen(reads.camera, 0.5, random) & _between(reads, 5.5)
    rear = reads[hit & _chosen(reads.plate, 0.6, random)]
    # Front and rear reads are given pseudonyms apart, so each matches only its own kind.
    plates = sorted(set(rear.plate))
    numbers = random.choice(10**6, len(plates), replace=False)
    names = {plate: f"{plate[:2]}{n:06d}" for plate, n in zip(plates, numbers, strict=True)}
    lag = pd.to_timedelta(random.integers(2, 7, len(rear)), unit="s")
    rear = rear.assign(plate=rear.plate.map(names), time=rear.time + lag)
    return _in_order(pd.concat([reads, rear.astype(reads.dtypes)])), congestion


def rotating_key(reads, congestion, random):
    """From 06:00 the key behind the plates' pseudonyms changes every 5 minutes, not once a day."""
    pairs = reads.groupby(["plate", reads.time.dt.floor("5min")])
    numbers = pd.Series(random.permutation(pairs.ngroups)[pairs.ngroup()], reads.index)
    names = "PK" + numbers.astype(str).str.zfill(6)
    return reads.assign(plate=reads.plate.mask(_between(reads, 6), names)), congestion


def stamped_by_batch(reads, congestion, random):
    """From 07:00 to 20:00, 60% of the cameras give a read the time its 4-minute batch closes."""
    phases = {camera: random.integers(240) for camera in sorted(set(reads.camera))}
    phase = pd.to_timedelta(reads.camera.map(phases), unit="s")
    closes = ((reads.time - phase).dt.ceil("4min") + phase).astype(reads.time.dtype)
    hit = _chosen(reads.camera, 0.6, random) & _between(reads, 7, 20)
    return _in_order(reads.assign(time=reads.time.mask(hit, closes))), congestion


def short_pseudonyms(reads, congestion, random):
    """From 04:30 pseudonyms are cut to three hex digits, so unrelated vehicles share them."""
    short = {plate: f"SM000{random.integers(16**3):03X}" for plate in sorted(set(reads.plate))}
    plates = reads.plate.mask(_between(reads, 4.5), reads.plate.map(short))
    return reads.assign(plate=plates), congestion


def oversmoothed_feed(reads, congestion, random):
    """From 06:00 the feed reports each road's mean speed of the past three hours as current."""
    feed = _in_order(congestion)
    speeds = (1 / feed["index"]).groupby(feed.segment)
    mean = speeds.transform(lambda speed: speed.rolling(18, min_periods=1).mean())
    return reads, feed.assign(index=feed["index"].mask(_between(feed, 6, 25), (1 / mean).round(2)))


def walkers_as_probes(reads, congestion, random):
    """From 05:00 to 19:00 the feed takes walkers for cars on 35% of the roads, and shows jams."""
    hit = _chosen(congestion.segment, 0.35, random) & _between(congestion, 5, 19)
    walkers = random.uniform(0.6, 0.95, len(congestion))
    speed = walkers / 8 + (1 - walkers) / congestion["index"]
    slowed = np.maximum((1 / speed).round(2), congestion["index"])
    return reads, congestion.assign(index=congestion["index"].mask(hit, slowed))


UNSEEN = (
    rate_limit,
    restart_loop,
    rear_plates,
    rotating_key,
    stamped_by_batch,
    short_pseudonyms,
    oversmoothed_feed,
    walkers_as_probes,
)
