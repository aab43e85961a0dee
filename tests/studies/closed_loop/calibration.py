"""Fit the product's model, and find the true critical number, on mornings without control."""

from dataclasses import dataclass
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pandas as pd

from mfdvd.fitting.fit import fit_history
from mfdvd.fitting.options import Options
from mfdvd.measuring.layout import Region
from mfdvd.measuring.reads import NO_UNREAD
from mfdvd.model import Model
from studies.accuracy.sensors import free_flow_seconds
from studies.accuracy.traffic import DAY, HISTORY_DAYS
from studies.accuracy.truth import grid_critical
from studies.closed_loop.controls import NoControl
from studies.closed_loop.demand import Kind
from studies.closed_loop.sensors import WINDOW_MINUTES, hashed_reads_of, samples_of

# Each workday's seed and peak demand. Most clear, and the highest jam.
HISTORY = dict(enumerate((0.88, 1.0, 0.92, 1.15, 0.96, 0.85, 1.08, 1.2), start=1))


@dataclass(frozen=True)
class Calibration:
    model: Model
    free_flow: pd.Series
    critical_vehicles: float


def calibrate(simulate):
    reads, travel_times, truths = [], [], []
    for day, (seed, peak) in zip(HISTORY_DAYS, HISTORY.items(), strict=True):
        ticks = simulate(seed, control := NoControl(), Kind("history", (peak, peak))).ticks
        later, recording = (day - HISTORY_DAYS[0]).days * DAY, control.recording
        reads += [(vehicle, camera, second + later) for vehicle, camera, second in recording.reads]
        travel_times += [
            table.assign(time=table["time"] + later) for table in recording.travel_times
        ]
        truth = ticks[["vehicles", "trips_ended"]]
        truths.append(truth.set_axis(pd.to_datetime(ticks.index + later, unit="s")))

    free_flow = free_flow_seconds(pd.concat(travel_times))
    hashed, samples = hashed_reads_of(reads), samples_of(travel_times, free_flow)
    history = SimpleNamespace(
        pieces=lambda span_ms: iter([hashed]), unread_between=lambda *_: NO_UNREAD
    )
    region, options = Region("city"), Options(ZoneInfo("UTC"))
    fit = fit_history(history, samples, region, [WINDOW_MINUTES], options)
    return Calibration(fit.model, free_flow, grid_critical(pd.concat(truths)))
