"""A small simulated city whose critical point is known, as the fit takes it."""

from dataclasses import replace
from datetime import date
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from mfdvd.fitting.fit import fit_history
from mfdvd.fitting.options import Options
from mfdvd.labels import Labels
from mfdvd.measuring.layout import Layout, Region
from mfdvd.measuring.reads import UNREAD_PLATE, Unread
from mfdvd.output.replay import replayed
from mfdvd.paper.delay import HeldSamples
from mfdvd.simulation.bathtub import City, simulate
from mfdvd.simulation.faults import FaultHours, with_faults
from mfdvd.timebase import DAY_MS, HOUR_MS
from rig.shared_work import once_a_run

UTC = ZoneInfo("UTC")
MONDAY = date(2026, 3, 2)
GATES = ("cam-1", "cam-13", "cam-25", "cam-37")


@cache
def _simulated(count, demand, first):
    return simulate(City(demand=demand), first, count, UTC)


def samples_of(run):
    segments, times_ms, index = (run.congestion[name] for name in ("segment", "time_ms", "index"))
    return HeldSamples.of(
        Labels.of(segments.tolist()), times_ms.to_numpy(), *[index.to_numpy()] * 2
    )


@cache
def days(count, demand, first=MONDAY):
    """Return the reads, the congestion and the true vehicles over the critical number."""
    run = _simulated(count, demand, first)
    truth = run.truth.set_index("time_ms")["vehicles"] / City().critical_vehicles
    return run.reads, samples_of(run), truth


def congestion_table(count, demand):
    return _simulated(count, demand, MONDAY).congestion


def only(samples, rows):
    columns = (samples.times_ms, samples.index, samples.slowdown)
    return HeldSamples.of(samples.segments.take(rows), *(column[rows] for column in columns))


def fit_on(reads, samples, gates=(), **choices):
    return fit_history(
        reads, samples, Region("city", gates=gates), (10, 60), Options(UTC, **choices)
    )


def never_twice(reads):
    """Give each read a plate of its own, so that there are no journeys."""
    numbers = np.arange(len(reads))
    return replace(reads, plates=Labels([f"SIM{number}" for number in numbers.tolist()], numbers))


@cache
def feed_only():
    """The fitted model, as if its plates had shown no journeys."""
    return fitted().model.model_copy(update={"journeys": None})


@once_a_run
def fitted():
    """A fit on a week in which some peaks pass the critical point."""
    return fit_on(*days(5, 1.1)[:2], GATES)


def replay(model, reads, samples, windows=(10,), step=60, gates=()):
    layout = Layout([Region("city", gates=gates)], windows, step * 1000)
    return [m for messages in replayed(reads, samples, layout, {"city": model}) for m in messages]


def morning(*faults, hours=(6, 11)):
    """The next Monday until 11:00, with these faults from 06:00."""
    run = with_faults(_simulated(1, 1.15, date(2026, 3, 9)), faults, FaultHours(*hours, UTC))
    reads = run.reads.take(run.reads.times_ms % DAY_MS < 11 * HOUR_MS)
    unread = reads.plates.rows_among({UNREAD_PLATE})
    illegible = Unread(reads.cameras.take(unread), reads.times_ms[unread])
    return replace(reads.take(~unread), unread=illegible), samples_of(run)
