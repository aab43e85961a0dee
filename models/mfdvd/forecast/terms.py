"""The forecast's formula.

It works on a scale on which a busy road's changes are shares, and an empty road's stay small: the
logarithm of the saturation plus 0.1. On that scale, the change to come is a weighted sum of a few
terms. Each is a plain reason to expect a change, and `fit` learns how much it counts in this city.

The terms need nothing but the present message and the model. So a forecast cannot see the future,
and a worker that has only just started gives the same one as a replay.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mfdvd.model.days import DOUBT_LEVELS, MINUTES_AHEAD, TERMS

OFFSET = 0.1
# No forecast moves further than this, on the scale.
MOST_CHANGE = 1.2
_MOST_LEAD, _MOST_DEPARTURE = 0.4, 1.0
# As a share of the usual day's peak.
_RUSH_FROM = 0.6
# The departure's place among the terms, and the share of it that is in doubt at least.
_DEPARTURE_TERM, _DEPARTURE_DOUBT = 4, 0.3


def scaled(level: float) -> float:
    return math.log(level + OFFSET)


def unscaled(value: float) -> float:
    level = math.exp(value) - OFFSET
    return level if level > 0.0 else 0.0


class UsualAhead(NamedTuple):
    """The usual saturation now, at the time ahead, and at the day's peak."""

    now: float
    then: float
    peak: float


def terms(level: float, now: float | None, usual: UsualAhead | None) -> tuple[float, ...]:
    return terms_ahead(level, now, [usual] if usual else None)[0]


def terms_ahead(
    level: float, now: float | None, usual: Sequence[UsualAhead] | None
) -> list[tuple[float, ...]]:
    """For each time ahead. `level` is the window's saturation, and `now` that of this minute."""
    value, present = scaled(level), scaled(level if now is None else now)
    # This minute against the window's mean shows which way things are going, and how fast.
    lead = within(present - value, _MOST_LEAD)
    # A trend lasts longer on full roads, where a jam feeds itself, but not deep in gridlock.
    by_trend = lead, lead * _ramp(level, 0.5, 1.0), lead * _ramp(level, 1.5, 2.5)
    if usual is None:
        return [by_trend + (0.0,) * (TERMS - len(by_trend))] * len(MINUTES_AHEAD)
    before = scaled(usual[0].now)
    departure = within(value - before, _MOST_DEPARTURE)
    excess = within(present - before, _MOST_LEAD)
    # A jam that is not usual ignores the usual day. It grows during the rush, and drains after it.
    jam = _ramp(level, 0.8, 1.5) * _ramp(departure, 0.25, 0.75)
    no_jam, ahead = 1 - jam, list[tuple[float, ...]]()
    for at_present, then, peak in usual:
        rush = (at_present + then) / (2 * peak) - _RUSH_FROM if peak else 0.0
        by_usual_day = (
            no_jam * (scaled(then) - before),
            # A departure from the usual day fades, but grows while a rush lasts and builds.
            no_jam * departure,
            no_jam * (departure * rush),
            no_jam * (excess * (then - at_present if then > at_present else 0.0)),
            jam * rush,
        )
        ahead.append(by_trend + by_usual_day)
    return ahead


def doubt_of(level: float, given: Sequence[float], doubts: Sequence[float]) -> float:
    """Go straight between the doubt levels. A day unlike those of the history gets more."""
    calm, busy, full = DOUBT_LEVELS
    learnt = (
        doubts[0]
        + (doubts[1] - doubts[0]) * _ramp(level, calm, busy)
        + (doubts[2] - doubts[1]) * _ramp(level, busy, full)
    )
    return max(learnt, _DEPARTURE_DOUBT * abs(given[_DEPARTURE_TERM]))


# Every message calls these two many times, and `min` and `max` would take twice as long.
def _ramp(level: float, start: float, end: float) -> float:
    return 0.0 if level <= start else 1.0 if level >= end else (level - start) / (end - start)


def within(value: float, most: float) -> float:
    return most if value > most else -most if value < -most else value
