"""Correct a history's windows as a worker would, and give them the slowdown of both sources."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfdvd.congestion.frozen import FROZEN_SAMPLES, STILL_MS, still_samples
from mfdvd.congestion.samples import SampleHistory, in_runs, spans_at_once
from mfdvd.estimates.adjusted_volume import corrected_volume
from mfdvd.fitting.vehicle_time import WINDOW_MS
from mfdvd.labels import NameIndex
from mfdvd.measuring.corrections import Corrected, Corrections
from mfdvd.measuring.history import History, runs_of_steps
from mfdvd.model import CameraSet, Journeys
from mfdvd.timebase import MINUTE_MS, Floats, Ints, Mask

_FAULTY_FROM, _STEADY = 0.06, 0.1
# A feed that stands still is frozen if meanwhile the journeys' delay, or else the flow, moves so.
_DELAY_MOVES, _FLOW_MOVES = 1.5, 2.0
_POWERS, _BAND, _MOST_SLOWDOWN, _FEWEST_WINDOWS = (0.7, 1.6), 0.15, 6.0, 20


@dataclass(frozen=True)
class CorrectedSteps:
    """The running totals of `Corrected` up to each of these times."""

    times_ms: Ints
    totals: Floats

    @classmethod
    def of(
        cls, reads: History, cameras: CameraSet, journeys: Journeys | None, step_ms: int
    ) -> "CorrectedSteps":
        corrections, index = Corrections(cameras, journeys, step_ms, 0), NameIndex(cameras.names)
        times_ms, rows = [], []
        for run in runs_of_steps(reads, step_ms, spans_at_once(len(cameras.names))):
            steps = [step.seen_by(index) for step in run]
            times_ms.append(steps[0].end_ms - step_ms)
            rows.append([0.0] * len(Corrected._fields))
            for step, evidence in zip(steps, corrections.follow(steps), strict=True):
                corrections.step(step, evidence)
                times_ms.append(step.end_ms)
                rows.append(list(corrections.latest))
        return cls(np.array(times_ms), np.cumsum(rows, axis=0))

    def over(self, starts_ms: Ints, ends_ms: Ints) -> pd.DataFrame:
        """Return each span's sums, with its `journey_delay` and `typical_delay`, or NaN."""
        sums = pd.DataFrame(
            {
                name: np.interp(ends_ms, self.times_ms, total)
                - np.interp(starts_ms, self.times_ms, total)
                for name, total in zip(Corrected._fields, self.totals.T, strict=True)
            }
        )
        timed = sums["timed"].where(2 * sums["timed"] > sums["steps"])
        return sums.assign(
            journey_delay=sums["delays"] / timed, typical_delay=sums["typical_delays"] / timed
        )


def judge_windows(steps: CorrectedSteps, samples: SampleHistory, starts_ms: Ints) -> pd.DataFrame:
    """Say of each 10-minute window whether its cameras were `faulty`, and its feed `frozen`."""
    sums = steps.over(starts_ms, starts_ms + WINDOW_MS)
    faulty = abs(sums["passed"] - sums["true"]) + sums["false"] > _FAULTY_FROM * sums["passed"]
    runs = in_runs(samples, starts_ms + WINDOW_MS - STILL_MS, starts_ms + WINDOW_MS)
    still = np.concatenate([still_samples(near, ends) for near, _, ends in runs])
    still_runs = sums.groupby(np.cumsum(still < 0) * (still >= 0) - (still < 0))

    def moves(column: str, factor: float) -> Mask:
        by_run = still_runs[column]
        return (by_run.transform("max") > factor * by_run.transform("min")).to_numpy()

    frozen = (still >= 0) & moves("journey_delay", _DELAY_MOVES)
    frozen |= (still >= FROZEN_SAMPLES) & moves("passed", _FLOW_MOVES)
    # It was frozen for a while before that could be told.
    ahead = pd.Series(frozen[::-1]).rolling(STILL_MS // WINDOW_MS, min_periods=1).max()
    frozen = ahead.to_numpy()[::-1] > 0
    return pd.DataFrame(
        {"faulty": faulty.to_numpy(), "frozen": frozen, "period": _camera_periods(sums, faulty)},
        starts_ms,
    )


def _camera_periods(sums: pd.DataFrame, faulty: "pd.Series[bool]") -> Ints:
    """Give the sound windows 0, and each run of faulty ones with steady cameras a number."""
    numbers, usual = np.zeros(len(sums), np.int64), None
    shares = sums[["true", "false"]].div(sums["passed"], axis=0).clip(upper=1).to_numpy()
    for at in np.flatnonzero(faulty).tolist():
        if usual is None or not numbers[at - 1] or abs(shares[at] - usual).max() > _STEADY:
            number, usual = at + 1, shares[at]
        numbers[at] = number
    return numbers


def corrected(
    series: pd.DataFrame, steps: CorrectedSteps, frozen_ms: Ints, thinning: dict[int, float | None]
) -> pd.DataFrame:
    """`frozen_ms` are the starts of the 10-minute windows whose feed is to be left out."""
    series = series.reset_index(drop=True)
    ends_ms, minutes = series["end_ms"].to_numpy(), series["window_minutes"].to_numpy()
    starts_ms = ends_ms - minutes * MINUTE_MS
    sums = steps.over(starts_ms, ends_ms)
    powers = [1.0 if (power := thinning[length]) is None else power for length in minutes.tolist()]
    columns = (series["volume"], sums["true"], sums["false"], sums["passed"], powers)
    series["volume"], series["reads"] = (
        list(map(corrected_volume, *columns)),
        sums["passed"].where(sums["passed"] > 0, series["reads"]),
    )
    frozen = frozen_ms.searchsorted(ends_ms) > frozen_ms.searchsorted(starts_ms - WINDOW_MS + 1)
    series.loc[frozen, ["delay", "slowdown", "typical_index"]] = np.nan
    return series.join(sums[["journey_delay", "typical_delay"]])


def with_journeys(
    series: pd.DataFrame, journeys: Journeys, minutes: int
) -> tuple[pd.DataFrame, Journeys]:
    """Put the journey delay on the slowdown's scale, by windows of this length, and use it."""
    windows = series[series["window_minutes"] == minutes].dropna(subset="journey_delay")
    if len(windows) < _FEWEST_WINDOWS:
        return series, journeys
    busy = windows[windows["reads"] > 0.15 * windows["reads"].quantile(0.98)]
    both = busy[busy["slowdown"] < _MOST_SLOWDOWN]
    factor, power = 1 / float(busy["journey_delay"].quantile(0.1)), 1.0
    if len(both) >= _FEWEST_WINDOWS:
        factor, power = _line(np.log(both["journey_delay"]), np.log(both["slowdown"]))
    journeys = journeys.model_copy(update={"factor": round(factor, 4), "power": round(power, 3)})
    timed = series["journey_delay"].map(journeys.slowdown, na_action="ignore")
    series = series.assign(
        slowdown=np.sqrt(series["slowdown"] * timed).fillna(timed).fillna(series["slowdown"])
    )
    if series["delay"].isna().all():
        typical = series["typical_delay"] / busy["typical_delay"].quantile(0.1)
        series = series.assign(delay=series["journey_delay"], typical_index=typical.clip(lower=1))
    return series, journeys


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    """Fit y to x where both are noisy, with calm windows not outvoting the rest. Undo the logs."""
    bands = np.unique((x + y) / 2 // _BAND, return_inverse=True)[1]
    weights = 1 / np.maximum(np.bincount(bands), 5)[bands]
    variances = np.cov(x, y, aweights=weights).diagonal() + 1e-4
    power = float(np.clip(math.sqrt(variances[1] / variances[0]), *_POWERS))
    return math.exp(np.average(y - power * x, weights=weights)), power
