"""Learn the pairs and the gates that vehicles drive, and how each camera usually does on them.

One pass over the plates keeps counts alone, and nothing of any one vehicle.

A fault only ever lowers a camera's figures. So its usual ones come from its sound days, which are
those not far below its better days. That holds even if it was faulty on most.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfdvd.fitting.options import LOAD_MS, Options
from mfdvd.labels import NameIndex
from mfdvd.measuring.history import History
from mfdvd.model import Journeys
from mfdvd.sensors.evidence import Links
from mfdvd.sensors.trails import NONE, Passages, Trails
from mfdvd.timebase import MINUTE_MS, SECOND_MS, Floats, Ints, Mask

# Durations are counted in classes, this many to each doubling.
_CLASSES_PER_DOUBLING, _CLASSES = 8, 128
# A larger tally drops what it has seen only once.
_MOST_KEYS = 300_000
_LEAST_LEGS_PER_READ = 0.05
_FEWEST_DRIVES, _LEAST_PAIR_SHARE, _MOST_ROUTES = 20, 0.01, 40_000
_FREE_FLOW_QUANTILE = 0.15
# Two reads closer together are one passage under two names, or a time copied from the next camera.
_FREE_FLOW_SECONDS = (3, 1200)
# Of the drives between a gate's ends: the least share by way of its middle camera among those seen
# anywhere, and the least share that this camera reads.
_LEAST_MIDDLE_SHARE, _LEAST_GATE_RATE = 0.85, 0.6
_BETTER_DAYS, _TOLERANCE = 0.8, 0.04
_LEAST_GAIN = 0.1


class Tally:
    """How often each key came up on each day."""

    def __init__(self) -> None:
        self._days: dict[int, pd.Series[int]] = {}

    def add(self, day: int, keys: Ints) -> None:
        distinct, numbers = np.unique(keys, return_counts=True)
        counts = pd.Series(numbers, distinct)
        if day in self._days:
            counts = counts.add(self._days[day], fill_value=0).astype(int)
        self._days[day] = counts[counts > 1] if len(counts) > _MOST_KEYS else counts

    def total(self) -> "pd.Series[int]":
        return pd.concat(self._days.values()).groupby(level=0).sum()

    def by_day(self, days: Ints, keys: Ints) -> Floats:
        nothing = pd.Series([], dtype=int)
        rows = [self._days.get(day, nothing).reindex(keys, fill_value=0) for day in days.tolist()]
        return np.array(rows, float)


class JourneyCounts:
    """A camera is its place among the names, and several are the digits of one key."""

    def __init__(self, reads: History, names: Sequence[str], options: Options) -> None:
        self.cameras = size = len(names)
        # Legs by (origin, destination, class of duration), and by (origin, destination).
        self.durations, self.pairs = Tally(), Tally()
        # Those that follow another leg, by the same and by (first, third, middle).
        self.chained, self.triples = Tally(), Tally()
        passed = defaultdict[int, Floats](lambda: np.zeros((3, size)))
        unread = defaultdict[int, Floats](lambda: np.zeros(size))
        index, trails, windows, since_ms = NameIndex(names), Trails(), [], 0
        for piece in reads.pieces(MINUTE_MS):
            cameras = index.places(piece.cameras.names)[piece.cameras.codes]
            seconds = piece.times_ms // SECOND_MS
            for day, rows in options.by_day(piece.times_ms):
                passages = trails.follow(piece.vehicles[rows], cameras[rows], seconds[rows])
                if len(passages.time):
                    passed[day] += self._count(day, passages)
            windows.append(pd.unique(piece.times_ms // LOAD_MS))
            seen = reads.unread_between(since_ms, since_ms := int(piece.times_ms[-1]) + 1)
            cameras = index.places(seen.cameras.names)[seen.cameras.codes]
            for day, rows in options.by_day(seen.times_ms):
                unread[day] += np.bincount(cameras[rows] + 1, minlength=size + 1)[1:]
        self.days: Ints = np.array(days := sorted(passed))
        # These are indexed by [day, camera].
        self.passages, self.linked, self.onward = np.stack([passed[day] for day in days], axis=1)
        self.unread = np.array([unread[day] for day in days])
        # Of the 10-minute windows that have reads.
        self.starts_ms: Ints = np.unique(np.concatenate(windows)) * LOAD_MS

    def _count(self, day: int, passages: Passages) -> list[Ints]:
        """Tally the legs. Return each camera's passages, the legs to it, and those from it."""
        _, camera, origin, duration, earlier, _ = passages.take(np.flatnonzero(passages.is_leg()))
        pairs, chained = origin * self.cameras + camera, np.flatnonzero(earlier != NONE)
        classes = np.log2(duration.clip(1)) * _CLASSES_PER_DOUBLING
        self.durations.add(0, pairs * _CLASSES + classes.astype(np.int64))
        self.pairs.add(day, pairs)
        self.chained.add(day, pairs[chained])
        self.triples.add(day, ((earlier * self.cameras + camera) * self.cameras + origin)[chained])
        ends = passages.camera, camera, origin
        return [np.bincount(own, minlength=self.cameras) for own in ends]


@dataclass(frozen=True)
class RoutesFit:
    """`why_none` says why there are no `journeys`. `unread` is each camera's usual share.

    `read_rate` is indexed by [day, camera]. It is over the camera's usual, or NaN where its
    journeys are too few to tell.
    """

    journeys: Journeys | None
    why_none: str | None
    read_rate: Floats
    unread: Floats


def learn_routes(counts: JourneyCounts) -> RoutesFit:
    passages = counts.passages
    records = np.maximum(passages + counts.unread, 1)
    _, legible = _against_usual(passages, records, noise=0.3)
    unread = (1 - _usual(passages, records, legible).clip(0.01)).round(4)
    unknown = np.full(passages.shape, np.nan)
    if (share := counts.linked.sum() / passages.sum()) < _LEAST_LEGS_PER_READ:
        why = f"only {share:.1%} of the reads follow one of the same plate at another camera"
        return RoutesFit(None, why, unknown, unread)
    pairs = _pairs(counts)
    if pairs["legs"].sum() < _LEAST_LEGS_PER_READ * passages.sum():
        why = f"plates recur, but few pairs of cameras were driven {_FEWEST_DRIVES} times"
        return RoutesFit(None, why, unknown, unread)

    links = _links(counts, pairs.index.to_numpy(np.int64))
    gates, read_rate = _gates(counts)
    # The links that its reads would have, if all were like those that are surely real.
    expected = links.passages * links.onward_linked / np.maximum(links.onward, 1)
    true_share, sound = _against_usual(
        links.linked, expected, np.minimum(expected, links.onward_linked) / 2
    )
    # A day on which many cameras were faulty changes the links of the sound ones too.
    by_day = np.nan_to_num(read_rate * true_share, nan=1) * links.passages
    by_day = by_day.sum(axis=1) / passages.sum(axis=1)
    sound &= (by_day >= np.quantile(by_day, _BETTER_DAYS) - _TOLERANCE)[:, None]
    sound |= ~sound.any(axis=0)

    by_origin = pairs.assign(free=pairs["legs"] * pairs["free_flow"])
    by_origin = by_origin.groupby("origin")[["free", "seconds"]].sum()
    free, seconds = by_origin.reindex(range(len(unread)), fill_value=0).to_numpy(float).T
    gain = (seconds / np.maximum(free, 1) - 1) / max(seconds.sum() / free.sum() - 1, 1e-3)
    fields = {
        "pairs": pairs[["origin", "destination", "free_flow", "legs"]].to_numpy().tolist(),
        "gates": list(gates.itertuples(index=False, name=None)),
        "weight": (free / free.mean()).round(4).tolist(),
        "gain": gain.clip(_LEAST_GAIN).round(3).tolist(),
        "linked": _usual(links.linked, links.passages, sound).tolist(),
        "onward": _usual(links.onward, links.passages, sound).tolist(),
        "onward_linked": _usual(links.onward_linked, links.onward, sound).tolist(),
    }
    return RoutesFit(Journeys.model_validate(fields), None, read_rate, unread)


def _pairs(counts: JourneyCounts) -> pd.DataFrame:
    """Return the pairs that are often driven, with their legs and those legs' seconds in all."""
    durations = counts.durations.total()
    keys, legs = durations.index.to_numpy(), durations.to_numpy()
    table = pd.DataFrame({"pair": keys // _CLASSES, "class": keys % _CLASSES, "legs": legs})
    table["seconds"] = legs * 2 ** ((table["class"] + 0.5) / _CLASSES_PER_DOUBLING)
    by_pair = table.groupby("pair")
    beyond = by_pair["legs"].cumsum() - _FREE_FLOW_QUANTILE * by_pair["legs"].transform("sum")
    table["free_flow"] = 2 ** ((table["class"] + 1 - beyond / legs) / _CLASSES_PER_DOUBLING)
    pairs = by_pair[["legs", "seconds"]].sum()
    pairs["free_flow"] = table[beyond >= 0].groupby("pair")["free_flow"].first().round().astype(int)
    pairs["origin"], pairs["destination"] = np.divmod(pairs.index, counts.cameras)
    share = pairs["legs"] / pairs.groupby("origin")["legs"].transform("sum")
    often = (pairs["legs"] >= _FEWEST_DRIVES) & (share >= _LEAST_PAIR_SHARE)
    pairs = pairs[often & pairs["free_flow"].between(*_FREE_FLOW_SECONDS)]
    return pairs.nlargest(_MOST_ROUTES, "legs").sort_index()


def _links(counts: JourneyCounts, pairs: Ints) -> Links:
    """Count by [day, camera] what a worker will count, now that the pairs are known."""
    onward, chained = (
        _by_camera(tally.by_day(counts.days, pairs), pairs // counts.cameras, counts.cameras)
        for tally in (counts.pairs, counts.chained)
    )
    return Links(counts.passages, counts.linked, np.zeros_like(onward), onward, chained)


def _by_camera(table: Floats, cameras: Ints, size: int) -> Floats:
    return np.array([np.bincount(cameras, day, size) for day in table], float)


def _gates(counts: JourneyCounts) -> tuple[pd.DataFrame, Floats]:
    """Return the gates, and each camera's read rate on each day."""
    size, total = counts.cameras, counts.triples.total()
    share = total / total.groupby(total.index // size).transform("sum")
    total = total[(total >= _FEWEST_DRIVES) & (share >= _LEAST_MIDDLE_SHARE)]
    keys = total.nlargest(_MOST_ROUTES).index.sort_values().to_numpy(np.int64)
    ends, middle = np.divmod(keys, size)
    first, third = np.divmod(ends, size)
    caught = counts.triples.by_day(counts.days, keys)
    drives = caught + counts.pairs.by_day(counts.days, ends)

    # Gates differ in their rates, so a day is held against what its own drives would give.
    expected = drives * caught.sum(axis=0) / drives.sum(axis=0)
    read, due = (_by_camera(table, middle, size) for table in (caught, expected))
    read_rate, sound = _against_usual(read, due, noise=0.3)
    rate = _usual(caught, drives, sound[:, middle]).round(3)
    usable = ((caught * sound[:, middle]).sum(axis=0) >= _FEWEST_DRIVES) & (
        rate >= _LEAST_GATE_RATE
    )
    usable &= (first != middle) & (first != third)
    gates = pd.DataFrame({"first": first, "middle": middle, "third": third, "rate": rate})
    return gates[usable], read_rate


def _against_usual(
    observed: Floats, expected: Floats, evidence: Floats | None = None, noise: float = 1.0
) -> tuple[Floats, Mask]:
    """Return each day's rate over that of the better days, and whether the day is sound."""
    evidence = expected if evidence is None else evidence
    rates = pd.DataFrame(
        np.where(evidence >= _FEWEST_DRIVES, observed / expected.clip(1e-9), np.nan)
    )
    relative = (rates / rates.quantile(_BETTER_DAYS).clip(1e-9)).to_numpy()
    return relative, _sound(relative, evidence / noise**2)


def _sound(relative: Floats, evidence: Floats) -> Mask:
    faulty: Mask = relative < 1 - _TOLERANCE - 2 / np.sqrt(evidence + 1)
    return ~faulty


def _usual(observed: Floats, of: Floats, sound: Mask) -> Floats:
    total = (of * sound).sum(axis=0)
    shares: Floats = (observed * sound).sum(axis=0) / total.clip(1e-9)
    return shares.clip(0, 1).round(4)
