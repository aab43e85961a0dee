"""Draw the fit's charts as SVG addresses with no text of the user's, a model, and the regions."""

import base64
import io
import math
from collections.abc import Sequence

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from mfdstream.inputs.files.positions import Positions
from mfdvd.fitting.camera_set import CameraSelection
from mfdvd.fitting.critical_point import CriticalPoint
from mfdvd.fitting.curves import WindowFit
from mfdvd.measuring.layout import Region
from mfdvd.model import CriticalLoad, Curve
from mfdvd.model.days import MARK_MINUTES, MARKS, Forecasting
from mfdvd.paper.curve import powers

_BLUE, _ORANGE, _GREY = "#1f5fa8", "#c4500a", "#9aa1ab"
_DAY_KINDS = {
    "workday": ("workday", _BLUE),
    "saturday": ("Saturday", _ORANGE),
    "holiday": ("Sunday or holiday", _GREY),
}
_MOST_DOTS = 1500
_PAST_THE_PEAK = 1.3


def flow_against_load(point: CriticalPoint, critical: CriticalLoad) -> str:
    loads = point.loads
    name = "Reads" if loads.flow_name == "reads" else "Volume"
    axes = _axes(f"Load ({name.lower()} × slowdown) over its critical value", f"{name} an hour")
    rows = _thinned(len(loads.load))
    load, flow, loading = loads.load[rows] / point.load, loads.flow[rows], loads.loading[rows]
    axes.plot(
        load[~loading], flow[~loading], "x", ms=3, color=_GREY, label="traffic easing (not fitted)"
    )
    axes.plot(load[loading], flow[loading], ".", ms=4, color=_BLUE, label="traffic building")
    axes.plot(point.curve.load / point.load, point.curve.flow, color=_ORANGE, label="fitted")
    if (end := point.curve.load[-1] / point.load) < 1:
        grid = np.linspace(end, 1, 20)
        flows = [point.flow_at(level * point.load) for level in grid]
        axes.plot(grid, flows, ":", color=_ORANGE, label="beyond the data")
    low, high = (end and end / critical.critical_load for end in (critical.low, critical.high))
    _mark(axes, 1, low, high, "critical load")
    axes.set(xlim=(0, None), ylim=(0, None))
    return _image(axes)


def fundamental_diagram(window: WindowFit) -> str:
    """The curve is shown over the volumes that it was fitted on, since G itself is not observed."""
    curve, volumes = window.curve, window.solution.samples.volume
    axes = _axes("Volume V", "G(V), vehicles an hour")
    highest = float(volumes.max())
    reach = _PAST_THE_PEAK * max(highest, curve.critical_volume or 0)
    for start, end, style, label in (
        (0, highest, "-", "fitted G"),
        (highest, reach, ":", "beyond the data"),
    ):
        grid = np.linspace(start, end, 100)
        axes.plot(
            grid, powers(grid) @ [curve.a, curve.b, curve.c], style, color=_ORANGE, label=label
        )
    counts, edges = np.histogram(volumes, 40, (0, highest))
    heights = counts / counts.max() * axes.get_ylim()[1] / 4
    axes.stairs(heights, edges, fill=True, color=_BLUE, alpha=0.35, label="volumes seen")
    if curve.critical_volume:
        _mark(
            axes, curve.critical_volume, curve.critical_volume_low, curve.critical_volume_high, "V*"
        )
    axes.set(xlim=(0, reach), ylim=(0, None))
    return _image(axes)


def through_the_day(window: WindowFit, column: str) -> str:
    axes = _axes("Local hour", {"volume": "Volume V", "delay": "Delay D"}[column])
    by_minute = window.windows.groupby("minute")[column]
    hour = by_minute.mean().index / 60
    axes.fill_between(
        hour, by_minute.min(), by_minute.max(), color=_BLUE, alpha=0.2, lw=0, label="all workdays"
    )
    axes.plot(hour, by_minute.median(), color=_BLUE, label="median day")
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3))
    return _image(axes)


def fitted_against_observed(window: WindowFit) -> str:
    axes = _axes("Observed dV/dt, an hour", "Fitted dV/dt, an hour")
    observed, fitted = window.solution.samples.volume_rate, window.solution.fitted_rate
    rows = _thinned(len(observed))
    axes.plot(observed[rows], fitted[rows], ".", ms=4, color=_BLUE, label="windows")
    axes.axline((0, 0), slope=1, color=_ORANGE, lw=1, label="perfect fit")
    return _image(axes)


def cameras_by_day(cameras: CameraSelection) -> str:
    axes = _axes("Workday", "Cameras")
    days = np.arange(len(cameras.days))
    axes.bar(days, cameras.worked.sum(axis=1), color=_BLUE, alpha=0.5, label="worked that day")
    axes.axhline(len(cameras.chosen.names), color=_ORANGE, label="worked on every day (C)")
    named = days[:: len(days) // 8 + 1]
    axes.set_xticks(named, [f"{cameras.days[day]:%m-%d}" for day in named])
    return _image(axes)


def _thinned(count: int) -> slice:
    return slice(None, None, count // _MOST_DOTS + 1)


def usual_days(forecasting: Forecasting) -> str:
    axes, hours = _axes("Hour of the day", "Saturation"), np.arange(MARKS) * MARK_MINUTES / 60
    for kind, day in forecasting.usual.items():
        label, colour = _DAY_KINDS[kind]
        middle, low, high = (np.array(own, float) for own in (day.saturation, day.low, day.high))
        axes.plot(hours, middle, color=colour, label=label)
        axes.fill_between(hours, low, high, color=colour, alpha=0.2, lw=0)
    axes.set(xlim=(0, 24), ylim=(0, None), xticks=range(0, 25, 6))
    return _image(axes)


def _mark(axes: Axes, at: float, low: float | None, high: float | None, name: str) -> None:
    axes.axvline(at, color="black", lw=1, ls="--", label=name)
    if low and high:
        axes.axvspan(low, high, color="black", alpha=0.12, lw=0, label="its 90% interval")


def _axes(across: str, up: str) -> Axes:
    axes = Figure(figsize=(5.4, 3.9), layout="constrained").subplots()
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.locator_params(nbins=5)
    return axes


def _image(axes: Axes) -> str:
    axes.legend(
        frameon=False, fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1)
    )
    figure, svg = axes.get_figure(), io.BytesIO()
    assert isinstance(figure, Figure)
    with rc_context({"svg.hashsalt": "mfdstream"}):  # The same fit gives the same bytes.
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


class _NotebookFigure(Figure):
    """A notebook shows it even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png")
        return content.getvalue()


def model_figure(curve: Curve, title: str) -> Figure:
    """Draw what a model file holds, with none of the data behind it."""
    load = curve.load if curve.load and (curve.load.points or curve.load.shape) else None
    figure = _NotebookFigure(figsize=(10 if load else 5.4, 3.9), layout="constrained")
    figure.suptitle(title, parse_math=False)
    panels = figure.subplots(1, 2 if load else 1, squeeze=False)[0]
    volumes = np.linspace(0, _PAST_THE_PEAK * (curve.critical_volume or curve.highest_volume or 1))
    panels[-1].plot(volumes, powers(volumes) @ [curve.a, curve.b, curve.c])
    panels[-1].set(xlabel="Volume V", ylabel="G(V), vehicles an hour")
    marks = [
        (panels[-1], curve.critical_volume, curve.critical_volume_low, curve.critical_volume_high)
    ]
    if load:
        levels = np.linspace(0, _PAST_THE_PEAK)
        drawn = (
            np.array(load.points).T
            if load.points
            else (levels, powers(levels) @ np.array(load.shape))
        )
        panels[0].plot(*drawn)
        panels[0].set(xlabel="Saturation", ylabel=f"{load.flow.capitalize()} in a window")
        low, high = (end and end / load.critical_load for end in (load.low, load.high))
        marks.append((panels[0], 1, low, high))
    for axes, at, low, high in marks:
        axes.set(xlim=(0, None), ylim=(0, None))
        if at:
            axes.axvline(at, color="black", lw=1, ls="--", label="critical point")
            if low and high:
                axes.axvspan(low, high, color="black", alpha=0.12, lw=0, label="its 90% interval")
            axes.legend(frameon=False, loc="upper left")
    return figure


def region_map(regions: Sequence[Region], positions: Positions) -> bytes:
    """Return a PNG."""
    axes = (figure := Figure(figsize=(10, 8), layout="constrained")).subplots()

    def draw(colour: str, names: Sequence[str], style: str, size: int, label: str) -> None:
        places = [positions.cameras[name] for name in names if name in positions.cameras]
        points = np.reshape(places, (-1, 2)).T
        axes.plot(*points, style, color=colour, ms=size, mec="black", mew=0.5, label=label)

    every_line = [line for own in positions.segments.values() for line in own]
    axes.add_collection(LineCollection(every_line, colors="#dddddd", linewidths=1))
    for at, region in enumerate(regions):
        lines = [
            line for name in region.segments or () for line in positions.segments.get(name, ())
        ]
        axes.add_collection(LineCollection(lines, colors=f"C{at}", linewidths=1.5))
        draw(f"C{at}", sorted(region.cameras or ()), "o", 5, region.name)
        draw(f"C{at}", region.gates, "^", 11, "")
    draw("white", [], "^", 11, "gate")
    north = np.mean([point[1] for point in positions.cameras.values()])
    axes.set_aspect(1 / math.cos(math.radians(north)) if positions.degrees else 1)
    axes.set_axis_off()
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(image := io.BytesIO(), format="png", dpi=120)
    return image.getvalue()
