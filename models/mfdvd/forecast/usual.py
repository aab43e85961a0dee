"""Look up what is usual at a moment."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

from mfdvd.model import Model
from mfdvd.model.days import MARK_MINUTES, MARKS, DayKind
from mfdvd.timebase import local_time


def day_and_minute(model: Model, time_ms: int) -> tuple[DayKind, float]:
    """Return the kind of day and the minute on the city's clock. The model needs a calendar."""
    assert model.calendar
    local = local_time(time_ms, ZoneInfo(model.timezone or ""))
    return model.calendar.kind_of(local.date()), 60 * local.hour + local.minute + local.second / 60


def at_minute(course: Sequence[float | None], minute: float) -> float | None:
    """Go straight from mark to mark. Past midnight, the same kind of day begins again."""
    mark, rest = divmod(minute, MARK_MINUTES)
    before, after = course[int(mark) % MARKS], course[int(mark + 1) % MARKS]
    if before is None or after is None:
        return before if rest == 0 else None
    return before + (after - before) * rest / MARK_MINUTES
