"""Hold a new model against the one in use: what moved, and which explains the latest days."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfdvd.fitting.fit import Fit
from mfdvd.labels import some
from mfdvd.measuring.history import FilteredHistory, History
from mfdvd.measuring.layout import Layout, Region
from mfdvd.measuring.reads import HashedReads
from mfdvd.model import Model
from mfdvd.output.replay import replayed
from mfdvd.paper.curve import powers
from mfdvd.paper.delay import SampleHistory

LATEST_DAYS = 2
# The new model was fitted on these days too, so it should be the better. This much is chance.
_WORSE_BY, _CHANCE = 1.1, 0.01
# Windows count from this share of the highest volume. One with no number is this far off.
_BUSY_SHARE, _MOST_OFF = 0.5, 0.5


class Misfits(NamedTuple):
    """How far the flow of busy windows lies from each model's curve, as a mean share."""

    before: float
    after: float

    @property
    def is_worse(self) -> bool:
        return self.after > _WORSE_BY * self.before + _CHANCE


def changes(before: Model, after: Model) -> Iterator[str]:
    for minutes, old in before.windows.items():
        if not (new := after.windows.get(minutes)):
            yield f"{minutes} minutes: no longer fitted"
            continue
        loads = (curve.load.critical_load if curve.load else None for curve in (old, new))
        volume = _moved(old.critical_volume, new.critical_volume)
        yield f"{minutes} minutes: V* {volume}; critical load {_moved(*loads)}"
    for field in ("cameras", "segments"):
        sets = (getattr(model, field) for model in (before, after))
        was, now = (set(listed.names if listed else ()) for listed in sets)
        for verb, names in (("added", now - was), ("dropped", was - now)):
            if names:
                yield f"{field} {verb}: {some(sorted(names))}"


def misfits(
    before: Model, fit: Fit, region: Region, reads: History, samples: SampleHistory
) -> Misfits | None:
    """Replay the fit's last workdays under each model. None if they share no curve of flow."""
    after, options = fit.model, fit.options
    drawn = [
        {int(length) for length, curve in model.windows.items() if curve.load and curve.load.shape}
        for model in (before, after)
    ]
    if not (lengths := drawn[0] & drawn[1]):
        return None
    days = np.array(after.days or (), "datetime64[D]")[-LATEST_DAYS:].astype(int)

    def on_those_days(piece: HashedReads) -> HashedReads:
        return piece.take(np.isin(options.local(piece.times_ms)[0], days))

    latest, layout = (
        FilteredHistory(reads, on_those_days),
        Layout([region], [min(lengths)], options.step_ms),
    )
    return Misfits(*(_misfit(model, latest, samples, layout) for model in (before, after)))


def _misfit(model: Model, reads: History, samples: SampleHistory, layout: Layout) -> float:
    steps = replayed(reads, samples, layout, {layout.regions[0].name: model})
    messages = [message for step in steps for message in step]
    volume, level, flow = (
        np.array([(m["volume"], m["saturation"], m["flow"]) for m in messages], float)
        .reshape(-1, 3)
        .T
    )
    load = model.windows[str(layout.window_minutes[0])].load
    assert load is not None
    assert load.shape is not None
    if load.points:
        reach, expected = load.points[-1][0], np.interp(level, *np.array(load.points).T)
    else:
        reach, expected = 1.3, powers(level) @ load.shape
    scored = (volume >= _BUSY_SHARE * volume.max(initial=0)) & ~(level > reach)
    with np.errstate(all="ignore"):
        off = np.fmin(np.abs(np.log(flow / expected)), _MOST_OFF)[scored]
    return float(off.mean()) if len(off) else _MOST_OFF


def _moved(before: float | None, after: float | None) -> str:
    if before and after:
        return f"{before:,.0f} to {after:,.0f} ({after / before - 1:+.1%})"
    return " to ".join(f"{value:,.0f}" if value else "none" for value in (before, after))
