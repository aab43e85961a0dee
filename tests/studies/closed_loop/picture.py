"""The pictures of docs/control.md and docs/idea.md."""

import pandas as pd
from matplotlib.figure import Figure

from studies.closed_loop.controls import FIXED_PLAN, NO_CONTROL, OURS, TRUE_COUNT
from studies.closed_loop.morning import TICK
from studies.closed_loop.sensors import STEP
from studies.closed_loop.table import totals

COLOURS = {
    NO_CONTROL: "#777777",
    FIXED_PLAN: "#d55e00",
    OURS: "#0072b2",
    TRUE_COUNT: "#000000",
}


def median_seed(mornings):
    """Chosen by the run without control, so that no controller is flattered."""
    hours = totals(mornings)[NO_CONTROL]
    return hours.sort_values().index[len(hours) // 2]


def draw_idea(mornings, messages, critical_vehicles, path):
    """`messages` are those of the median morning without control."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    diagram, day = figure.subplots(1, 2, width_ratios=(4, 5))
    for morning in mornings[NO_CONTROL].values():
        means = morning.ticks.groupby(morning.ticks.index // 600)[
            ["vehicles", "trips_ended"]
        ].mean()
        building = means.loc[: means["vehicles"].idxmax()]
        trips = building["trips_ended"] * 3600 / TICK
        diagram.plot(building["vehicles"], trips, ".", color=COLOURS[NO_CONTROL], markersize=3)
    diagram.axvline(critical_vehicles, color="black", linestyle=":")
    diagram.annotate(" tipping point", (critical_vehicles, 300))
    diagram.set(xlabel="Vehicles on the road", ylabel="Trips that end in an hour", xlim=0, ylim=0)
    diagram.set_title("The diagram of a simulated town", loc="left")

    true = mornings[NO_CONTROL][median_seed(mornings)].ticks["vehicles"] / critical_vehicles
    told = pd.DataFrame(messages)
    hours = (told.index + 1) * STEP / 3600
    day.plot(true.index / 3600, true, color="#bbbbbb", linewidth=5, label="true state")
    day.plot(hours, told["saturation"], color=COLOURS[OURS], label="saturation")
    day.plot(hours, told["ratio"], "--", color=COLOURS[FIXED_PLAN], label="ratio")
    day.axhline(1, color="black", linestyle=":", label="tipping point")
    day.set(xlabel="Hours", xlim=0, ylim=0)
    day.set_title("One of its mornings", loc="left")
    day.legend(frameon=False)
    _save(figure, path)


def _save(figure, path):
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=90)


def draw(mornings, critical_vehicles, path):
    hours = totals(mornings)
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    traffic, costs = figure.subplots(1, 2, width_ratios=(5, 4))

    seed = median_seed(mornings)
    for name, colour in COLOURS.items():
        vehicles = mornings[name][seed].ticks["vehicles"]
        traffic.plot(vehicles.index / 3600, vehicles, color=colour, linewidth=1.3, label=name)
    traffic.axhline(
        critical_vehicles, color="black", linewidth=0.8, linestyle=":", label="critical"
    )
    traffic.set(xlabel="Hours", ylabel="Vehicles on the road", xlim=0, ylim=0)
    traffic.set_title(f"The median simulated morning (seed {seed})", loc="left")
    traffic.legend(frameon=False)

    for name, own in (hours / 1000).items():
        colour = COLOURS.get(name, "#777777")
        costs.barh(name, own.mean(), color=colour, alpha=0.3)
        costs.plot(own, [name] * len(own), "o", color=colour, markersize=3)
    costs.invert_yaxis()
    costs.set_xlabel("Thousand vehicle-hours, waiting included")
    costs.set_title(f"All {len(hours)} mornings, and their mean", loc="left")
    _save(figure, path)
