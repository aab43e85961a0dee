"""What a model knows of its city's days: their kinds, their usual course, and how to forecast."""

from collections.abc import Collection
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, Strict, model_validator

from mfdvd.model.fields import Name, Place, Section

# A holiday is a Sunday too, or any other day off that is no Saturday.
DayKind = Literal["workday", "saturday", "holiday"]
SATURDAY = 5
# A usual day has a value for each mark, and the first mark is at local midnight.
MARK_MINUTES, MARKS = 10, 144
MINUTES_AHEAD = (15, 30, 45, 60)
# How many terms forecast/terms.py gives, and the saturations at which the doubt is stated.
TERMS, DOUBT_LEVELS = 8, (0.2, 0.6, 1.0)

_Level = Annotated[float, Field(ge=0, le=1e6)]
_Course = Annotated[list[_Level | None], Field(min_length=MARKS, max_length=MARKS)]
_Dates = list[Annotated[date, Strict(False)]]
# One character for each equal slice of the day. forecast/usual.py reads it.
_Delays = Annotated[str, Field(pattern="^[0-9A-Za-z-]{1,48}$")]


class Calendar(Section):
    """The exceptions to the rule that Monday to Friday are the workdays."""

    holidays: _Dates = []  # noqa: RUF012
    workdays: _Dates = []  # noqa: RUF012

    def kind_of(self, day: date) -> DayKind:
        is_weekday = day.weekday() < SATURDAY
        if day in (self.holidays if is_weekday else self.workdays):
            return "holiday" if is_weekday else "workday"
        return "workday" if is_weekday else "saturday" if day.weekday() == SATURDAY else "holiday"

    def amended(self, holidays: Collection[date], workdays: Collection[date]) -> "Calendar":
        return Calendar(
            holidays=sorted({*self.holidays, *holidays}.difference(workdays)),
            workdays=sorted({*self.workdays, *workdays}.difference(holidays)),
        )


class UsualDay(Section):
    """The saturation at each mark, and the range of most days. Null where the history has none."""

    saturation: _Course
    low: _Course
    high: _Course


class Rule(Section):
    """One way to look ahead: a weight for each term, and the 90% error at each doubt level."""

    weights: Annotated[
        list[Annotated[float, Field(ge=-100, le=100)]], Field(min_length=TERMS, max_length=TERMS)
    ]
    doubts: Annotated[
        list[Annotated[float, Field(ge=0, le=5)]],
        Field(min_length=len(DOUBT_LEVELS), max_length=len(DOUBT_LEVELS)),
    ]


_Rules = Annotated[list[Rule], Field(min_length=len(MINUTES_AHEAD), max_length=len(MINUTES_AHEAD))]


class Forecasting(Section):
    """For one window length. Each list has a rule for each of `MINUTES_AHEAD`."""

    usual: dict[DayKind, UsualDay]
    by_usual_day: _Rules | None = None
    by_trend: _Rules | None = None


class UsualRoads(Section):
    """The usual delay of each segment, and then of each corridor, on each kind of day."""

    segments: list[Name]
    # Places among the journeys' pairs.
    corridors: list[Place]
    delays: dict[DayKind, list[_Delays]]

    @model_validator(mode="after")
    def _one_for_each_road(self) -> Self:
        if any(
            len(own) != len(self.segments) + len(self.corridors) for own in self.delays.values()
        ):
            raise ValueError("delays must have one entry for each segment and corridor")
        return self

    def require_pairs(self, count: int) -> None:
        if max(self.corridors, default=-1) >= count:
            raise ValueError("usual_roads names a corridor that the journeys lack")
