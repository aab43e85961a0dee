"""The camera set C: the cameras that worked on every day of the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from mfdvd.fitting.journey_counts import JourneyCounts
from mfdvd.fitting.options import FitError, Options, date_of
from mfdvd.measuring.history import History
from mfdvd.model import CameraSet
from mfdvd.paper.delay import SampleHistory
from mfdvd.timebase import Ints, Mask

# By chance alone, a camera misses 7 reads in a row once in 1,100 times, and 20 once in 500 million.
_LEAST_MISSED_READS = 7
_LEAST_ALLOWANCE = 20.0
_MOST_LOST_SHARE = 0.1
# Sound cameras share at least 0.4 as many plates as the median one, where that shares enough.
_STRANGE, _LEAST_SHARED, _BETTER_DAYS = 1 / 3, 0.2, 0.75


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
        everyone, read_days = piece.cameras.names, options.local(piece.times_ms)[0]
        for day in pd.unique(read_days).tolist():
            by_day.setdefault(day, _Day(len(everyone))).add(piece.cameras.codes[read_days == day])
    sampled = {
        day for part in samples.pieces() for day in pd.unique(options.local(part.times_ms)[0])
    }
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
