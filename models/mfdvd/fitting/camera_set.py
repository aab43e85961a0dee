"""The camera set C: the cameras that worked on every day of the fit."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from mfdvd.fitting.options import FitError, Options, date_of
from mfdvd.history import Reads
from mfdvd.model import CameraSet
from mfdvd.timebase import Floats, Ints, Mask

# By chance alone, a camera misses 7 reads in a row once in 1,100 times, and 20 once in 500 million.
_TELLING_READS = 7
_LEAST_PATIENCE = 20.0
_MOST_LOST_SHARE = 0.1


@dataclass(frozen=True)
class CameraHealth:
    """`worked` is indexed by [day, camera]. `days` are those of the fit."""

    names: list[str]
    days: list[date]
    worked: Mask
    reads: Ints
    chosen: CameraSet
    # Workdays on which most reads were lost, so that the day went and not its cameras.
    spoilt_days: list[date]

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


def choose_cameras(reads: Reads, sample_times_ms: Ints, options: Options) -> CameraHealth:
    """Judge the cameras on the workdays that have reads and congestion. Raises `FitError`."""
    cameras = reads.cameras.used()
    order = np.argsort(cameras.names)
    names, codes = [cameras.names[at] for at in order], order.argsort()[cameras.codes]
    read_days = options.local(reads.times_ms)[0]
    days = np.intersect1d(np.unique(read_days), options.local(sample_times_ms)[0])
    days = days[options.workdays(days)]
    if not len(days):
        raise FitError("no workday has both reads and congestion; --workday makes a date one")
    daily = [codes[read_days == day] for day in days]
    counts = np.array([np.bincount(heard, minlength=len(names)) for heard in daily])
    totals = counts.sum(axis=1, keepdims=True)
    shares = counts.sum(axis=0) / np.maximum((totals * (counts > 0)).sum(axis=0), 1)

    missed = np.array([_longest_silences(heard, len(names)) for heard in daily]) * shares
    full_days = totals[:, 0] >= np.median(totals) / 2
    patience = np.maximum(2 * np.median(missed[full_days], axis=0), _LEAST_PATIENCE)
    # A camera that fails every day must not earn patience by it.
    allowed = np.maximum(_MOST_LOST_SHARE * shares * totals, 5 * _LEAST_PATIENCE)
    worked = np.where(counts > 0, missed <= allowed, missed < _TELLING_READS)

    regular = shares * (worked.mean(axis=0) > 0.5)
    kept = (regular * ~worked).sum(axis=1) <= regular.sum() / 2
    inside = worked[kept].all(axis=0) & counts[kept].any(axis=0)
    if not inside.any():
        raise FitError("no camera worked on every workday; fit on a shorter history")
    usual = counts[kept][:, inside].sum(axis=0)
    chosen = CameraSet(
        names=[names[at] for at in np.flatnonzero(inside)],
        shares=[float(f"{share:.4g}") for share in usual / usual.sum()],
        patience=patience[inside].round().tolist(),
    )
    fit_days, spoilt = (list(map(date_of, days[which].tolist())) for which in (kept, ~kept))
    return CameraHealth(names, fit_days, worked[kept], counts[kept], chosen, spoilt)


def _longest_silences(heard: Ints, cameras: int) -> Floats:
    """For each camera, the most reads in a row that all came from others."""
    everyone = np.arange(cameras)
    # Every camera gets a read just before the first and just after the last.
    padded = np.concatenate([everyone, heard, everyone]).astype(np.min_scalar_type(cameras))
    order = np.argsort(padded, kind="stable")
    places = (order - cameras).clip(-1, len(heard))
    firsts = padded[order].searchsorted(everyone)
    longest: Floats = np.maximum.reduceat(np.diff(places), firsts) - 1.0
    return longest
