"""A small simulated city whose critical point is known, as the fit takes it."""

from datetime import date
from functools import cache
from zoneinfo import ZoneInfo

from mfdvd.congestion.samples import HeldSamples
from mfdvd.fitting.fit import fit_history
from mfdvd.fitting.options import Options
from mfdvd.labels import Labels
from mfdvd.measuring.history import measure
from mfdvd.measuring.layout import Layout, Region
from mfdvd.output.message import messages_for
from mfdvd.simulation.bathtub import City, simulate

UTC = ZoneInfo("UTC")
MONDAY = date(2026, 3, 2)


@cache
def days(count, demand, first=MONDAY):
    """Return the reads, the congestion and the true vehicles over the critical number."""
    city = City(demand=demand)
    run = simulate(city, first, count, UTC)
    segments, times_ms, index = (run.congestion[name] for name in ("segment", "time_ms", "index"))
    samples = HeldSamples.of(
        Labels.of(segments.tolist()), times_ms.to_numpy(), *[index.to_numpy()] * 2
    )
    return run.reads, samples, run.truth.set_index("time_ms")["vehicles"] / city.critical_vehicles


def only(samples, rows):
    columns = (samples.times_ms, samples.index, samples.slowdown)
    return HeldSamples.of(samples.segments.take(rows), *(column[rows] for column in columns))


def fit_on(reads, samples, **choices):
    return fit_history(reads, samples, Region("city"), (10, 60), Options(UTC, **choices))


@cache
def fitted():
    """A fit on a week in which some peaks pass the critical point."""
    return fit_on(*days(5, 1.08)[:2])


def replay(model, reads, samples, windows=(10,), step=60):
    models, states = {"city": model}, {}
    layout = Layout([Region("city")], windows, step * 1000).under(models)
    return [
        m for step in measure(reads, samples, layout) for m in messages_for(step, models, states)
    ]
