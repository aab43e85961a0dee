"""Draw what a model file holds, with none of the data behind it."""

import io

import numpy as np
from matplotlib.figure import Figure

from mfdvd.model import Curve
from mfdvd.paper.curve import powers

_PAST_THE_PEAK = 1.3


class _NotebookFigure(Figure):
    """A notebook shows it even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png")
        return content.getvalue()


def model_figure(curve: Curve, title: str) -> Figure:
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
