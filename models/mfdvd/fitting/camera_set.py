"""The camera set C: the cameras that worked on every day of the fit, and how they are spread."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mfdvd.fitting import learnt
from mfdvd.fitting.journeys import JourneyCounts
from mfdvd.fitting.options import FitError, Options, date_of
from mfdvd.measuring.history import FilteredHistory, History
from mfdvd.measuring.layout import Region
from mfdvd.measuring.reads import HashedReads
from mfdvd.model import CameraSet
from mfdvd.paper.delay import SampleHistory
from mfdvd.sensors.health import most_reads
from mfdvd.timebase import MINUTE_MS, Floats, Ints, Mask

# By chance alone, a camera misses 7 reads in a row once in 1,100 times, and 20 once in 500 million.
_LEAST_MISSED_READS = 7
_LEAST_ALLOWANCE = 20.0
_MOST_LOST_SHARE = 0.1
# Sound cameras share at least 0.4 as many plates as the median one, where that shares enough.
_STRANGE, _LEAST_SHARED, _BETTER_DAYS = 1 / 3, 0.2, 0.75
# Faults only raise a peak, and may do so on most days.
_USUAL_QUANTILE = 0.25
# The most that any city has shown.
_MOST_DOUBT = 0.8
# An interval whose high end is more times its low end than this is too wide to act on.
WIDEST = 1.8


@dataclass(frozen=True)
class CameraSelection:
    """`worked` is indexed by [day, camera]. `days` are those of the fit."""

    names: list[str]
    days: list[date]
    worked: Mask
    reads: Ints
    chosen: CameraSet
    # Workdays on which most reads were lost, so that the day went and not its cameras.
    failed_days: list[date]
    # Cameras whose plates are seldom seen elsewhere. They are not among the `names`.
    strangers: Sequence[str] = ()

    def on_its_days(self, options: Options) -> Options:
        return replace(options, is_workday=frozenset(self.days).__contains__)

    def own_reads(self, reads: History, options: Options) -> History:
        """Keep the chosen cameras' reads on the days of the fit."""
        days, names = frozenset(self.days), frozenset(self.chosen.names)

        def keep(piece: HashedReads) -> HashedReads:
            kept = np.zeros(len(piece), bool)
            for day, rows in options.by_day(piece.times_ms):
                kept[rows] = date_of(day) in days
            return (piece if kept.all() else piece.take(kept)).by(names)

        return FilteredHistory(reads, keep)

    @property
    def left_out(self) -> dict[str, list[str]]:
        """The names of the cameras outside C, by reason."""
        absent = ((self.reads == 0) & ~self.worked).any(axis=0) | ~self.reads.any(axis=0)
        reasons = {
            "had no read on a workday": absent,
            "fell silent for a long part of a workday": ~absent & ~self.worked.all(axis=0),
        }
        return {
            reason: [self.names[at] for at in np.flatnonzero(cameras)]
            for reason, cameras in reasons.items()
            if cameras.any()
        }


def choose_cameras(reads: History, samples: SampleHistory, options: Options) -> CameraSelection:
    """Judge the cameras on the workdays that have reads and, if any has, congestion.

    Raises `FitError`.
    """
    by_day: dict[int, _Day] = {}
    everyone: Sequence[str] = ()
    for piece in reads.pieces(options.step_ms):
        everyone = piece.cameras.names
        for day, rows in options.by_day(piece.times_ms):
            by_day.setdefault(day, _Day(len(everyone))).add(piece.cameras.codes[rows])
    sampled = {day for part in samples.pieces() for day, _ in options.by_day(part.times_ms)}
    days = np.array(sorted(by_day.keys() & (sampled or by_day.keys())), np.int64)
    days = days[options.workdays(days)]
    if not len(days):
        needed = "both reads and congestion" if sampled else "reads"
        raise FitError(f"no workday has {needed}; --workday makes a date one")
    active = np.flatnonzero(np.sum([day.counts for day in by_day.values()], axis=0))
    codes = sorted(active.tolist(), key=everyone.__getitem__)
    names = [everyone[code] for code in codes]
    counts = np.array([by_day[day].counts[codes] for day in days])
    totals = counts.sum(axis=1, keepdims=True)
    shares = counts.sum(axis=0) / np.maximum((totals * (counts > 0)).sum(axis=0), 1)

    missed = np.array([by_day[day].longest_silences[codes] for day in days]) * shares
    full_days = totals[:, 0] >= np.median(totals) / 2
    most_missed = np.maximum(2 * np.median(missed[full_days], axis=0), _LEAST_ALLOWANCE)
    # A camera that fails every day must not be allowed longer silences for it.
    allowed = np.maximum(_MOST_LOST_SHARE * shares * totals, 5 * _LEAST_ALLOWANCE)
    worked = np.where(counts > 0, missed <= allowed, missed < _LEAST_MISSED_READS)

    regular = shares * (worked.mean(axis=0) > 0.5)
    kept = (regular * ~worked).sum(axis=1) <= regular.sum() / 2
    inside = worked[kept].all(axis=0) & counts[kept].any(axis=0)
    if not inside.any():
        raise FitError("no camera worked on every workday; fit on a shorter history")
    usual = counts[kept][:, inside].sum(axis=0)
    chosen = CameraSet(
        names=[names[at] for at in np.flatnonzero(inside)],
        shares=[float(f"{share:.4g}") for share in usual / usual.sum()],
        patience=most_missed[inside].round().tolist(),
    )
    fit_days, failed = (list(map(date_of, days[which].tolist())) for which in (kept, ~kept))
    return CameraSelection(names, fit_days, worked[kept], counts[kept], chosen, failed)


def strangers_among(names: Sequence[str], counts: JourneyCounts) -> frozenset[str]:
    """Return the cameras whose plates the others seldom read, on most days.

    Its own past cannot expose a camera that has always read a sign. Its neighbours can.
    """
    shares = (counts.linked + counts.onward) / 2 / counts.passages.clip(1)
    usual = np.quantile(shares, _BETTER_DAYS, axis=0)
    if (typical := np.median(usual)) < _LEAST_SHARED:
        return frozenset()
    # Such a camera adds plates. One with few may just stand apart, and can do little harm.
    reads = counts.passages.sum(axis=0)
    odd = (usual < _STRANGE * typical) & (reads > np.median(reads))
    return frozenset(names[at] for at in np.flatnonzero(odd).tolist())


class _Day:
    """A day's reads in order, as each camera's count and its longest silence."""

    def __init__(self, cameras: int) -> None:
        self.counts = np.zeros(cameras, np.int64)
        self._longest = np.zeros(cameras, np.int64)
        self._last_places = np.full(cameras, -1)

    def add(self, cameras: Ints) -> None:
        order = np.argsort(cameras.astype(np.min_scalar_type(len(self.counts))), kind="stable")
        places = order + self.counts.sum()
        firsts = np.flatnonzero(np.diff(cameras[order], prepend=-1))
        active = cameras[order[firsts]]
        silences = np.diff(places, prepend=0) - 1
        silences[firsts] = places[firsts] - self._last_places[active] - 1
        longest = np.maximum.reduceat(silences, firsts)
        self._longest[active] = np.maximum(self._longest[active], longest)
        self._last_places[active] = np.maximum.reduceat(places, firsts)
        self.counts += np.bincount(cameras, minlength=len(self.counts))

    @property
    def longest_silences(self) -> Ints:
        """For each camera, the most reads in a row that all came from others."""
        longest: Ints = np.maximum(self._longest, self.counts.sum() - self._last_places - 1)
        return longest


@dataclass(frozen=True)
class Peaks:
    """Each camera's most reads in a minute: `by_day`, with a row for each workday, and `usual`.

    `reads` are all of each camera's, on any day.
    """

    by_day: pd.DataFrame
    usual: Floats
    reads: Ints

    @classmethod
    def of(cls, reads: History, options: Options) -> "Peaks":
        tables, totals = [], []
        for piece in reads.pieces(MINUTE_MS):
            cells, counts = np.unique(_cells(piece), return_counts=True)
            minutes, cameras = np.divmod(cells, len(names := piece.cameras.names))
            days = options.local(minutes * MINUTE_MS)[0]
            tables.append(pd.Series(counts).groupby([days, cameras]).max())
            totals.append(piece.cameras.counts())
        by_day = pd.concat(tables).groupby(level=[0, 1]).max().unstack()
        by_day = by_day.reindex(columns=range(len(names))).set_axis(pd.Index(names), axis=1)
        by_day = by_day[options.workdays(by_day.index.to_numpy())]
        # A day of which the history holds only the night has no peak.
        whole = by_day.sum(axis=1) >= by_day.sum(axis=1).median() / 2
        usual = by_day[whole].quantile(_USUAL_QUANTILE).fillna(1).to_numpy()
        return cls(by_day, usual, np.sum(totals, axis=0))

    def usual_of(self, names: list[str]) -> list[float]:
        return pd.Series(self.usual, self.by_day.columns)[names].round(1).tolist()

    def share_outside(self, names: list[str]) -> float:
        inside = self.reads[self.by_day.columns.isin(names)]
        return round(1 - int(inside.sum()) / int(self.reads.sum()), 4)

    def without_babble(self, piece: HashedReads) -> HashedReads:
        """Of a minute with more reads than can be vehicles, keep a modest number."""
        suspects = (self.by_day > most_reads(self.usual, MINUTE_MS)).any().to_numpy()
        if not suspects.any():
            return piece
        rows = np.flatnonzero(suspects[piece.cameras.codes])
        groups = pd.Series(rows).groupby(_cells(piece.take(rows)))
        usual, kept = self.usual[piece.cameras.codes[rows]], np.ones(len(piece), bool)
        believable = groups.transform("size") <= most_reads(usual, MINUTE_MS)
        kept[rows] = believable | (groups.cumcount() < usual / 3)
        return piece.take(kept)


def _cells(piece: HashedReads) -> Ints:
    return piece.times_ms // MINUTE_MS * len(piece.cameras.names) + piece.cameras.codes


class Spread(NamedTuple):
    """Whether the sensors stand for the region.

    A city's delay is not even. If a few cameras hold most of it, the slowdown rests on those few,
    however many others there are, and what lies between them is a guess. So `telling` is the
    number of equal cameras that would tell as much. `crowded` are those that hold half of the
    delay, with the largest share first.
    """

    cameras: int
    telling: float
    crowded: list[str]

    @classmethod
    def of(cls, region: Region, among: Sequence[int] | None = None) -> "Spread":
        """With no journeys, a camera's share of the reads stands for its share of the delay.

        `among` are places in the camera set, to judge a part of the region.
        """
        assert region.camera_set
        names, shares = region.camera_set.names, region.camera_set.shares or ()
        delay = np.array(shares)
        if region.journeys:
            delay = np.multiply(region.journeys.weight, region.journeys.gain)
        if among:
            names, shares = [names[at] for at in among], [shares[at] for at in among]
            delay = delay[list(among)] + 1e-9
        order = np.argsort(-delay, kind="stable")
        half = order[: delay[order].cumsum().searchsorted(delay.sum() / 2) + 1]
        return cls(len(names), min(map(_equal_ones, (shares, delay))), [names[at] for at in half])

    @property
    def doubt(self) -> float:
        return min((learnt.FEW_CAMERAS / self.telling) ** 2, _MOST_DOUBT)

    @property
    def is_thin(self) -> bool:
        return math.exp(2 * math.hypot(learnt.ERROR, self.doubt)) > WIDEST


def _equal_ones(amounts: ArrayLike) -> float:
    return float(np.sum(amounts) ** 2 / np.square(amounts).sum())
