"""What is usual at a moment, for a region and for each of its roads."""

import string
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from mfdvd.model import Model
from mfdvd.model.days import MARK_MINUTES, MARKS, DayKind
from mfdvd.timebase import Floats, local_time


def day_and_minute(model: Model, time_ms: int) -> tuple[DayKind, float]:
    """Return the kind of day and the minute on the city's clock. The model needs a calendar."""
    assert model.calendar
    local = local_time(time_ms, ZoneInfo(model.timezone or ""))
    return model.calendar.kind_of(local.date()), 60 * local.hour + local.minute + local.second / 60


def at_minute(course: Sequence[float | None], minute: float) -> float | None:
    """Go straight from mark to mark. Past midnight, the same kind of day begins again."""
    mark, rest = int(minute) // MARK_MINUTES, minute % MARK_MINUTES
    before, after = course[mark % MARKS], course[(mark + 1) % MARKS]
    if before is None or after is None:
        return before if rest == 0 else None
    return before + (after - before) * rest / MARK_MINUTES


# A road's usual delays through a day, as a short text.
#
# A city has thousands of roads, and its model must fit in one Kafka record. So each slice of the
# day takes one character, and each character stands for a delay 5% higher than the one before it.

DAY_MINUTES = 1440
_STEP, _UNKNOWN = 1.05, "-"
_LETTERS = string.digits + string.ascii_uppercase + string.ascii_lowercase
_DELAYS = np.full(128, np.nan)
_DELAYS[list(_LETTERS.encode())] = _STEP ** np.arange(len(_LETTERS))


def as_texts(delays: Floats) -> list[str]:
    """`delays` is indexed by [road, slice], with NaN for an unknown one."""
    steps = np.rint(np.log(delays) / np.log(_STEP)).clip(0, len(_LETTERS) - 1)
    letters = np.array([*_LETTERS, _UNKNOWN])[np.nan_to_num(steps, nan=-1).astype(int)]
    return list(map("".join, letters.tolist()))


class UsualDelays:
    def __init__(self, texts: list[str]) -> None:
        self._slices = np.array(list(map(len, texts)), int)
        self._firsts = self._slices.cumsum() - self._slices
        self._letters = np.frombuffer("".join(texts).encode(), np.uint8)

    def at(self, minute: float) -> Floats:
        """Go straight from the middle of one slice to that of the next."""
        slices, rest = np.divmod(minute / DAY_MINUTES * self._slices - 0.5, 1)
        before, after = (
            _DELAYS[self._letters[self._firsts + (slices.astype(int) + later) % self._slices]]
            for later in (0, 1)
        )
        between = before + (after - before) * rest
        delays: Floats = np.where(np.isnan(between), np.where(rest < 0.5, before, after), between)
        return delays
