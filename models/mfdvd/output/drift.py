"""Notice that a model no longer fits its city.

The diagram says what flow goes with each slowdown. If a fifth of the road is lost, the same
slowdown comes with a fifth less flow. So each workday's busy windows are held against the flows of
the history. Rain, an accident or a gridlock moves a day or two. Three in a row, all to one side,
mean that the city has changed.
"""

import math
from collections.abc import MutableMapping
from zoneinfo import ZoneInfo

import numpy as np
import orjson

from mfdvd.model import Model
from mfdvd.model.days import Calendar
from mfdvd.timebase import MINUTE_MS, local_time

# Under this key, a region's states also hold the recent days.
_KEY = "days"
_DAYS, _LEAST_BUSY_MS = 3, 15 * MINUTE_MS
# As logarithms: how far a day must be off, and the most that one window counts for.
_OFF, _MOST_OFF = 0.1, 0.5


def note_traffic(
    memory: MutableMapping[str, str], model: Model, end_ms: int, flow: float, slowdown: float
) -> None:
    """`flow` is in corrected reads an hour."""
    if not (model.usual_flow and model.timezone and flow > 0):
        return
    usual = model.usual_flow
    if not usual.slowdowns[0] <= slowdown <= usual.slowdowns[-1]:
        return
    local = local_time(end_ms, ZoneInfo(model.timezone))
    if (model.calendar or Calendar()).kind_of(local.date()) != "workday":
        return
    expected = np.interp(slowdown, usual.slowdowns, usual.flows)
    days, today = _days(memory, model), local.toordinal()
    if not days or days[-1][0] != today:
        days = list(filter(_is_judged, days))[-_DAYS:]
        days.append([today, 0, 0, 0, 0])
    _, total, count, busy_ms, last_ms = days[-1]
    off = min(max(math.log(flow / expected), -_MOST_OFF), _MOST_OFF)
    since_ms = min(end_ms - last_ms, 10 * MINUTE_MS) if count else 0
    days[-1] = [today, round(total + off, 4), count + 1, busy_ms + since_ms, end_ms]
    memory[_KEY] = orjson.dumps([model.version, days]).decode()


def daily_offsets(memory: MutableMapping[str, str], model: Model) -> list[float]:
    """The logarithm of each recent day's flow over the history's."""
    return [day[1] / day[2] for day in _days(memory, model) if _is_judged(day)]


def has_drifted(memory: MutableMapping[str, str], model: Model) -> bool:
    if _KEY not in memory or len(offsets := daily_offsets(memory, model)[-_DAYS:]) < _DAYS:
        return False
    return max(offsets) < -_OFF or min(offsets) > _OFF


def _days(memory: MutableMapping[str, str], model: Model) -> list[list[float]]:
    """Each has its number, its offsets' sum and count, its busy time, and the last window's end."""
    version, days = orjson.loads(memory.get(_KEY, '["", []]'))
    return list(days) if version == model.version else []


def _is_judged(day: list[float]) -> bool:
    return day[3] >= _LEAST_BUSY_MS
