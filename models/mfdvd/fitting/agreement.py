"""Learn how the flow, the journeys and the feed usually go together, and how far they scatter.

A worker holds later days against this, to notice a sensor that errs or a model that has aged.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from mfdvd.fitting.correct import LEAST_FLOW, Flowing
from mfdvd.fitting.critical_point import CriticalPoint
from mfdvd.fitting.measure import Survey, parts_of
from mfdvd.fitting.options import LOAD_MS
from mfdvd.model import Agreement, FlowAgreement, Journeys, UsualFlow
from mfdvd.sensors.drag import Drag, FlowCheck
from mfdvd.timebase import HOUR_MS, Floats

# The feed's edges are learnt at these levels above the calm one, as logarithms. Past the highest
# that the history reached, they move out by this share of the way.
_LEVELS, _UNSEEN_GROWTH = (0, 0.15, 0.35, 0.6, 1.0, 1.6), 0.5
# That share of the history's windows lies within each edge.
_USUAL = 0.95
# The flow's tolerance is this many times its usual departure over some hours.
_MARGIN, _LASTING_MS = 2.0, 4 * HOUR_MS
_LEAST_FLOW_TOLERANCE, _MOST_FLOW_TOLERANCE = 0.13, 0.4
_FEWEST_WINDOWS, _FEWEST_FLOWING = 8, 72
# In lighter traffic the slowdown says little of the flow, and deep in a jam the flow is erratic.
_BUSY_SHARE, _MOST_PAST_PEAK = 0.75, 1.4
_MOST_BANDS = 8
# As a logarithm. On an open motorway, the slowdown tells the share of lorries and not the flow.
_MOST_SCATTER = 0.3

# The drag at the end of 10-minute windows.
DragAt = tuple[int, Drag]


def learn_agreement(survey: Survey, journeys: Journeys) -> Agreement:
    parts = parts_of(survey.series)
    flow = _flow_agreement(survey.drags, Flowing.of(parts), survey.cameras.chosen.shares or [])
    return Agreement(**_feed_edges(parts, journeys), flow=flow)


def _feed_edges(parts: pd.DataFrame, journeys: Journeys) -> dict[str, list[float]]:
    """Return nothing if the history has too few windows with both."""
    usual = parts["journey_delay"].map(journeys.slowdown).map(journeys.usual_feed)
    spans = np.array([usual, usual.reindex(usual.index - LOAD_MS)], float)
    columns = np.log([parts["feed"].to_numpy(), spans.min(axis=0), spans.max(axis=0)])
    feed, low, high = columns[:, ~np.isnan(columns).any(axis=0)]
    if len(feed) < _FEWEST_WINDOWS:
        return {}
    levels = np.quantile(low, 0.25) + np.array(_LEVELS)

    def edges(at: Floats, gaps: Floats) -> list[float]:
        bands = np.digitize(at, (levels[1:] + levels[:-1]) / 2)
        by_band = pd.Series(gaps).groupby(bands)
        sizes = by_band.size()
        found = by_band.quantile(_USUAL)[sizes >= min(_FEWEST_WINDOWS, sizes.max())]
        seen = levels[found.index]
        beyond = _UNSEEN_GROWTH * (levels - seen[-1]).clip(0)
        edge: list[float] = (np.interp(levels, seen, found) + beyond).round(3).tolist()
        return edge

    feeds = np.exp(levels).round(3).tolist()
    return {"feeds": feeds, "below": edges(low, low - feed), "above": edges(high, feed - high)}


def _flow_agreement(
    drags: Sequence[DragAt], flowing: Flowing, shares: list[float]
) -> FlowAgreement | None:
    """None where the drag tells too little of the flow."""
    highest = np.quantile([own.flow.sum() for _, own in drags] or [0], 0.98)
    drags = list(compress(drags, flowing.at([end_ms for end_ms, _ in drags])))
    if len(drags) < _FEWEST_FLOWING or not flowing.most_delay > 0:
        return None
    legs, drag, flow = np.array([own for _, own in drags], np.float32).swapaxes(0, 1)

    # Each camera's line, by least squares. With little to go on, it is flat.
    count = legs.sum(axis=0, dtype=float) + 1e-9
    mean_flow, mean_drag = ((legs * own).sum(axis=0, dtype=float) / count for own in (flow, drag))
    flow, drag = flow - mean_flow, drag - mean_drag
    prior = (0.002 * count + 1) * mean_flow**2 + 1e-9
    slope = (legs * flow * drag).sum(axis=0) / ((legs * flow**2).sum(axis=0) + prior)
    squares = (legs * (drag - slope * flow) ** 2).sum(axis=0)
    variance = (squares + 0.1) / ((legs > 1).sum(axis=0) + 1)
    usual = FlowAgreement(
        base=(mean_drag - slope * mean_flow).round(4).tolist(),
        slope=slope.round(6).tolist(),
        weight=(1 / variance).round(1).tolist(),
        least_flow=round(LEAST_FLOW * float(highest), 2),
        most_delay=round(flowing.most_delay, 3),
        tolerance=1,
        scatter=1,
    )
    return _with_scatter(usual, drags, shares)


def _with_scatter(
    usual: FlowAgreement, drags: Sequence[DragAt], shares: list[float]
) -> FlowAgreement | None:
    check = FlowCheck(usual, shares)
    rows = [(end_ms, *found) for end_ms, own in drags if (found := check.excess(own, 1))]
    if len(rows) < _FEWEST_FLOWING:
        return None
    ends_ms, excess, sureness = np.array(rows).T
    spans = np.unique(ends_ms // _LASTING_MS, return_inverse=True)[1]
    totals, weights = np.bincount(spans, excess * sureness), np.bincount(spans, sureness)
    lasting = np.sqrt((totals**2 / weights).sum() / weights.sum())
    tolerance = round(float(max(_MARGIN * lasting, _LEAST_FLOW_TOLERANCE)), 3)
    scatter = round(float(max((excess**2 * sureness).mean(), 1)), 2)
    update = {"tolerance": tolerance, "scatter": scatter}
    return usual.model_copy(update=update) if tolerance <= _MOST_FLOW_TOLERANCE else None


def learn_usual_flow(point: CriticalPoint) -> UsualFlow | None:
    """Learn the flow that goes with each slowdown.

    None if the history has too little busy traffic, or its slowdown does not tell the flow.
    """
    own = point.loads
    # A gridlock can have as many reads as the peak, so it is left out first.
    flowing = own.slowdown <= _MOST_PAST_PEAK * point.load / point.flow_at(point.load)
    if not flowing.any():
        return None
    busy = flowing & (own.flow >= _BUSY_SHARE * np.quantile(own.flow[flowing], 0.95))
    lowest = max(np.quantile(own.slowdown[busy], 0.25), 1.1 * np.median(own.slowdown[own.light()]))
    rows = np.flatnonzero(flowing & (own.slowdown >= lowest))
    if (count := min(len(rows) // _FEWEST_WINDOWS, _MOST_BANDS)) < 2:
        return None
    bands = np.array_split(rows[own.slowdown[rows].argsort()], count)
    slowdowns, flows = (
        [round(float(np.exp(np.log(column[band]).mean())), 4) for band in bands]
        for column in (own.slowdown, own.flow)
    )
    scatter = np.log(own.flow[rows] / np.interp(own.slowdown[rows], slowdowns, flows))
    if np.median(abs(scatter)) > _MOST_SCATTER:
        return None
    return UsualFlow(slowdowns=slowdowns, flows=flows)
