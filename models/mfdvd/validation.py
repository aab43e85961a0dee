"""Run the paper's tests on a city's history, and judge each beside the paper's own figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mfdvd.fitting.curves import fit_window
from mfdvd.fitting.fit import Fit, fit_history
from mfdvd.fitting.options import FitError
from mfdvd.measuring.history import History
from mfdvd.measuring.layout import Region
from mfdvd.model import Curve
from mfdvd.paper.assumptions import Volumes, delays_by_status_table, route_errors
from mfdvd.paper.delay import SampleHistory
from mfdvd.timebase import HOUR_MS, MINUTE_MS

HOLDS, DOUBTFUL, FAILS, UNTESTED = "holds", "doubtful", "fails", "cannot tell"
# An error holds up to this, or up to 1.5 times the paper's own. It fails from twice that.
_SMALL_ERROR = 0.05
_TIMES_THE_PAPER = 1.5


@dataclass(frozen=True)
class Result:
    """A verdict of None marks a figure that is only for comparison."""

    measure: str
    found: str
    paper: str
    verdict: str | None = None


@dataclass(frozen=True)
class Test:
    """`subject` completes a sentence such as "It is doubtful that …". `decisive` results count."""

    title: str
    subject: str
    note: str
    results: Sequence[Result]
    decisive: Sequence[Result]

    @property
    def verdict(self) -> str:
        verdicts = {result.verdict for result in self.decisive} or {UNTESTED}
        return next(v for v in (FAILS, UNTESTED, DOUBTFUL, HOLDS) if v in verdicts)

    @property
    def conclusion(self) -> str:
        opening = {
            HOLDS: "It holds that",
            DOUBTFUL: "It is doubtful that",
            FAILS: "It does not hold that",
            UNTESTED: "These data cannot tell whether",
        }
        return f"{opening[self.verdict]} {self.subject}."


def errors(
    measure: str, found: Sequence[float], paper: Sequence[float] = (), paper_says: str = ""
) -> Result:
    """Judge relative errors. NaN stands for one that needs a V* which the fit did not give."""
    limits = np.maximum(_TIMES_THE_PAPER * np.array(paper or [0]), _SMALL_ERROR)
    worst = float(np.max(np.array(found) / limits))
    verdict = UNTESTED if np.isnan(worst) else (HOLDS, DOUBTFUL, FAILS)[(worst > 1) + (worst > 2)]
    shown = "no V*" if verdict == UNTESTED else figures(found, ".2%")
    return Result(measure, shown, paper_says or figures(paper, ".2%"), verdict)


def figures(values: Sequence[float], form: str) -> str:
    return ", ".join("no fit" if np.isnan(value) else format(value, form) for value in values)


HOUR = 60
SHORTER_MINUTES = (30, 20, 10)
# The paper's three sets have 1,220, 1,760 and 2,161 cameras.
_SUBSET_SHARES = (1220 / 2161, 1760 / 2161)
_FEWEST_CAMERAS = 4


def nested_fits(fit: Fit, reads: History, samples: SampleHistory, region: Region) -> list[Fit]:
    """Return fits on C0 ⊂ C1 ⊂ C2, where C2 is `fit`'s own set. Raises `FitError`."""
    assert fit.model.cameras is not None
    names = np.random.default_rng(0).permutation(fit.model.cameras.names).tolist()
    if len(names) < _FEWEST_CAMERAS:
        raise FitError(
            f"only {len(names)} cameras worked on every workday, and three nested sets need "
            f"{_FEWEST_CAMERAS}"
        )
    subsets = (frozenset(names[: round(share * len(names))]) for share in _SUBSET_SHARES)
    smaller = (replace(region, cameras=subset) for subset in subsets)
    return [*(fit_history(reads, samples, part, [HOUR], fit.options) for part in smaller), fit]


def camera_tests(fits: Sequence[Fit]) -> list[Test]:
    hours = [_windows(fit, HOUR) for fit in fits]
    volumes = pd.concat([h["volume"] for h in hours], axis=1, keys=range(3), join="inner")
    minute = hours[-1]["minute"][volumes.index].to_numpy()

    def pair(smaller: int, larger: int) -> Volumes:
        return Volumes(volumes[smaller].to_numpy(), volumes[larger].to_numpy(), minute)

    k, spreads = zip(*((pair(0, n).k, pair(0, n).spread_of_k) for n in (1, 2)), strict=True)
    spread = errors("spread of k (s.d. over mean)", spreads, paper_says="small")
    sizes = ", ".join(f"{len(fit.model.cameras.names):,}" for fit in fits if fit.model.cameras)
    scaling = Test(
        "(A1′) on nested camera sets",
        "more cameras multiply the volume by a constant",
        f"C0, C1 and C2 have {sizes} cameras, drawn at random. Figures are for C1 and C2 over C0.",
        [Result("k", figures(k, ".3f"), "1.150, 1.266"), spread],
        [spread],
    )

    def invariance(
        name: str, curves: Sequence[Curve | None], mean_day: bool = False
    ) -> list[Result]:
        peaks = list(map(_peak, curves))
        growth = [pair(0, n).critical_error(peaks[0], peaks[n]) for n in (1, 2)]
        pairs = [pair(n, 2).mean_day() if mean_day else pair(n, 2) for n in (0, 1)]
        day, rush = zip(*(pairs[n].ratio_errors(peaks[n], peaks[2]) for n in (0, 1)), strict=True)
        paper = (
            ((0.0243, 0.0147), (0.0056, 0.0034))
            if mean_day
            else ((0.0246, 0.0148), (0.0064, 0.0036))
        )
        return [
            errors(f"{name}: V* against k", growth, (0.0017, 0.0126)),
            errors(f"{name}: ratio MAPE, whole day", day, paper[0]),
            errors(f"{name}: ratio MAPE, peaks", rush, paper[1]),
        ]

    every_day, mean_day = (
        [_paper_fit(f, f.series, HOUR, mean) for f in fits] for mean in (False, True)
    )
    default = invariance("default fit", [fit.model.curve(HOUR) for fit in fits])
    r2 = figures([_r2(every_day[-1]), _r2(mean_day[-1])], ".3f")
    results = [
        Result("paper's fit: R² on Ω1, Ω2", r2, "0.931, 0.958"),
        *invariance("paper's fit, Ω1", every_day),
        *invariance("paper's fit, Ω2", mean_day, mean_day=True),
        *default,
    ]
    note = (
        "V* is for C1 and C2 over C0; ratios are for C0 and C1 against C2. The default fit decides."
    )
    subject = "V* grows with the camera set, so that the ratio does not depend on it"
    return [scaling, Test("Invariance across those sets", subject, note, results, default)]


def window_test(fit: Fit) -> Test:
    hours = _windows(fit, HOUR)
    lengths = (HOUR, *SHORTER_MINUTES)
    paper_peaks, default_peaks = (
        dict(zip(lengths, map(_peak, curves), strict=True))
        for curves in (
            [_paper_fit(fit, fit.series, minutes) for minutes in lengths],
            [fit.model.curve(minutes) for minutes in lengths],
        )
    )
    rows = []
    for minutes in SHORTER_MINUTES:
        short = fit.series[fit.series["window_minutes"] == minutes]
        hour = hours.reindex((short["end_ms"] - minutes * MINUTE_MS) // HOUR_MS * HOUR_MS + HOUR_MS)
        hour = hour.assign(short=short["volume"].to_numpy()).dropna(subset="volume")
        pair = Volumes(*(hour[column].to_numpy() for column in ("short", "volume", "minute")))
        ratios = [
            pair.ratio_errors(peaks[minutes], peaks[HOUR]).whole_day
            for peaks in (paper_peaks, default_peaks)
        ]
        rows.append((pair.k, *pair.scaling_errors(), *ratios))
    ks, day, rush_hours, by_paper, by_default = zip(*rows, strict=True)
    decisive = [
        errors("scaled volume MAPE, whole day", day, (0.0601, 0.0744, 0.0977)),
        errors("scaled volume MAPE, peaks", rush_hours, (0.0405, 0.0540, 0.0786)),
    ]
    results = [
        Result("k", figures(ks, ".1f"), "1.6, 2.1, 3.2"),
        *decisive,
        errors("paper's fit: ratio MAPE", by_paper, (0.0800, 0.1086, 0.1219)),
        errors("default fit: ratio MAPE", by_default, (0.0800, 0.1086, 0.1219)),
    ]
    return Test(
        "(A2) across window lengths",
        "a shorter window divides the volume by a constant",
        "Figures are for 30, 20 and 10 minutes against 60. The volumes decide.",
        results,
        decisive,
    )


def status_test(fit: Fit, samples: SampleHistory) -> Test:
    hours = fit.series[fit.series["window_minutes"] == HOUR]
    delays = delays_by_status_table(samples, hours["end_ms"].to_numpy())
    curves = [_paper_fit(fit, hours.assign(delay=d), HOUR) for d in delays]
    low, median, high = map(_peak, curves)
    moved = errors(
        "ratio MAPE, low and high against median",
        [abs(median / low - 1), abs(median / high - 1)],
        paper_says="negligible",
    )
    r2 = Result(
        "R², low, median, high", figures(list(map(_r2, curves)), ".3f"), "0.934, 0.931, 0.926"
    )
    return Test(
        "Sensitivity to the status table",
        "the choice of status table hardly moves the paper's ratio",
        "For the paper's fit. Indices are first sorted into the four statuses.",
        [r2, moved],
        [moved],
    )


def _windows(fit: Fit, minutes: int) -> pd.DataFrame:
    if minutes not in fit.windows:
        raise FitError(fit.failures[minutes])
    return fit.windows[minutes].windows.set_index("end_ms")


def _paper_fit(
    fit: Fit, series: pd.DataFrame, minutes: int, mean_day: bool = False
) -> Curve | None:
    try:
        return fit_window(
            series, minutes, replace(fit.options, method="paper", mean_day=mean_day)
        ).curve
    except FitError:
        return None


def _peak(curve: Curve | None) -> float:
    return (curve and curve.critical_volume) or math.nan


def _r2(curve: Curve | None) -> float:
    return math.nan if curve is None or curve.r2 is None else curve.r2


_PAPER_ERROR = 0.03


def route_test(links: pd.DataFrame, samples: SampleHistory, hours: pd.DataFrame) -> Test:
    """Raises `FitError`."""
    # An hour that rests on journeys alone has no D(t) to test.
    hours = hours.dropna(subset="delay")
    ends_ms, delays = hours["end_ms"].to_numpy(np.int64), hours["delay"].to_numpy()
    gaps, routes, measured = route_errors(links, samples, ends_ms, delays)
    mean = errors("MAPE of D(t)", [float(np.mean(gaps))], paper_says="mostly under 3%")
    results = [
        mean,
        Result("hours under 3%", f"{np.mean(np.array(gaps) < _PAPER_ERROR):.0%}", "most"),
        Result("worst hour", f"{max(gaps):.2%}", "higher in the peaks"),
    ]
    return Test(
        "D(t) against random routes",
        "the mean of the segments is the delay that trips meet",
        f"{routes:,} routes in each of {len(gaps):,} hours; {measured:,} of "
        f"{len(links):,} links have congestion data.",
        results,
        [mean],
    )
