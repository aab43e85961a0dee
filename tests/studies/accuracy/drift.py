"""When a loss of capacity is noticed, and whether ordinary days are taken for one."""

from dataclasses import replace
from datetime import date
from unittest.mock import patch

from mfdvd.measuring.history import measure
from mfdvd.measuring.layout import Layout, Region
from mfdvd.output.message import messages_for
from mfdvd.simulation import bathtub as simulation
from mfdvd.simulation.bathtub import City, simulate
from mfdvd.simulation.faults import FaultHours, with_faults
from rig import bathtub

# The rule was set on other cities. Demand runs from short of the critical point to daily gridlock.
CITIES = {
    "bathtub-1": City(1400, 42, 30, 1.1, seed=21),
    "bathtub-2": City(2600, 78, 50, 1.15, seed=22),
    "bathtub-3": City(900, 36, 20, 1.05, seed=23),
    "bathtub-4": City(2200, 60, 40, 1.0, seed=24),
    "bathtub-5": City(3000, 90, 60, 1.2, seed=25),
    "bathtub-6": City(1200, 30, 25, 0.9, seed=26),
    "bathtub-7": City(1800, 54, 35, 0.8, seed=27),
    "bathtub-8": City(1600, 48, 30, 1.12, seed=28),
}


def messages_of(model, runs):
    models, states = {"city": model}, {}
    layout = Layout([Region("city")], [10], 300_000).under(models)
    steps = (step for run in runs for step in measure(run.reads, bathtub.samples_of(run), layout))
    return [message for step in steps for message in messages_for(step, models, states)]


def april(city, first, count):
    """6 April is a Monday."""
    return simulate(city, date(2026, 4, first), count, bathtub.UTC)


def after_a_loss(city, same_trips, count=3):
    demand = city.demand / 0.8 if same_trips else city.demand
    smaller = replace(city, critical_vehicles=round(0.8 * city.critical_vehicles), demand=demand)
    return [april(smaller, 6, count)]


def ordinary_days(city):
    """Ten workdays. The third is wet: slower, busier, and harder on the cameras."""
    with patch.object(simulation, "FREE_SPEED_KMH", 26.0):
        slow = april(replace(city, demand=city.demand + 0.1), 8, 1)
    wet = with_faults(slow, ["rain"], FaultHours(0, 24, bathtub.UTC))
    return [april(city, 6, 2), wet, april(city, 9, 9)]


def drift_rows(name):
    city = CITIES[name]
    history = simulate(city, bathtub.MONDAY, 5, bathtub.UTC)
    model = bathtub.fit_on(history.reads, bathtub.samples_of(history)).model
    cases = {
        "drivers adapt": after_a_loss(city, False, 5),
        "the same trips": after_a_loss(city, True, 5),
        "ordinary": ordinary_days(city),
    }
    for case, runs in cases.items():
        flagged = (m["window_end"] for m in messages_of(model, runs) if "model_drift" in m["flags"])
        yield {"days": case, "first flagged": next(flagged, "never")}
