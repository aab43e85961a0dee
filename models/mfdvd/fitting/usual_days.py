"""The usual course of each kind of day: of the saturation, and of each road's delay."""

from collections import defaultdict, deque
from collections.abc import Callable
from datetime import date, timedelta

import numpy as np

from mfdvd.fitting.options import RECENT_MS, Options, date_of, is_weekday
from mfdvd.forecast.usual import DAY_MINUTES, as_texts
from mfdvd.labels import NameIndex
from mfdvd.measuring.layout import Region
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import SegmentSet
from mfdvd.model.days import Calendar, DayKind, UsualDay, UsualRoads
from mfdvd.paper.delay import SampleHistory
from mfdvd.sensors.corridors import RECENT_MS as _LOOK_MS
from mfdvd.sensors.corridors import Corridors, busiest_pairs
from mfdvd.timebase import Floats

# The calendar reaches this many days before and after the history's last one.
_CALENDAR_DAYS = range(-730, 1100)
# The mean of these is as little moved by a gridlock as the median, and less by chance.
_MIDDLE, _RANGE = (0.3, 0.5, 0.7), (0.1, 0.9)
# The range is at least this share to either side, for one day. It narrows as days are added.
_LEAST_SPREAD = 0.15
# A day has as many slices as keep the model within this many characters for each kind of day.
_SLICES, _MOST_CHARACTERS = (48, 24, 12, 6, 3, 1), 100_000
_MOST_SEGMENTS, _FEWEST_LOOKS = 5000, 12


def calendar_of(is_workday: Callable[[date], bool], last_day: date) -> Calendar:
    days = (last_day + timedelta(later) for later in _CALENDAR_DAYS)
    odd = [day for day in days if is_workday(day) != is_weekday(day)]
    return Calendar(
        holidays=[day for day in odd if is_weekday(day)],
        workdays=[day for day in odd if not is_weekday(day)],
    )


def usual_course(days: Floats) -> list[float | None]:
    """`days` is indexed by [day, mark], with NaN where there is no saturation."""
    return _listed(_smoothed(quantiles(days, _MIDDLE).mean(axis=0)))


def usual_day(days: Floats) -> UsualDay:
    middle = np.array(course := usual_course(days), float)
    low, high = map(_smoothed, quantiles(days, _RANGE))
    spread = middle * _LEAST_SPREAD / np.sqrt(len(days))
    return UsualDay(
        saturation=course,
        low=_listed(np.minimum(low, middle - spread)),
        high=_listed(np.maximum(high, middle + spread)),
    )


def quantiles(days: Floats, shares: tuple[float, ...]) -> Floats:
    """Over the first axis. NaN where under a third of the days have a value.

    NumPy's own `nanquantile` loops over the columns in Python.
    """
    ordered, counts = np.sort(days, axis=0), np.count_nonzero(~np.isnan(days), axis=0)
    places = np.multiply.outer(shares, np.maximum(counts - 1, 0))
    below, above = (
        np.take_along_axis(ordered, rows.astype(int), axis=0)
        for rows in (np.floor(places), np.ceil(places))
    )
    return np.where(3 * counts >= len(days), below + (above - below) * (places % 1), np.nan)


def _smoothed(course: Floats) -> Floats:
    sides = np.roll(course, 1) + np.roll(course, -1)
    return np.where(np.isnan(sides), course, 0.6 * course + 0.2 * sides)


def _listed(course: Floats) -> list[float | None]:
    return [None if np.isnan(value) else round(value, 4) for value in course.tolist()]


class RoadHistory:
    """Takes a replay's steps in order, and looks at the roads as a worker does."""

    def __init__(self, region: Region, options: Options, step_ms: int) -> None:
        self._options, journeys = options, region.journeys
        self._segments = NameIndex(_busiest_segments(region.feed.segments) if region.feed else [])
        self._pairs = busiest_pairs(journeys) if journeys else []
        self._corridors = journeys and Corridors(journeys, self._pairs, step_ms)
        self._looked_ms = 0
        self._times_ms: deque[int] = deque()
        self._delays: deque[Floats] = deque()

    def note(self, measured: Measurement, history: SampleHistory) -> None:
        end_ms = measured.end_ms
        if self._corridors and measured.present.legs:
            self._corridors.note(end_ms, measured.present.legs)
        if end_ms // _LOOK_MS == self._looked_ms // _LOOK_MS or not measured.reads:
            return
        # In the middle of the ten minutes, which is a typical age for a feed's samples.
        if end_ms % _LOOK_MS < _LOOK_MS // 2 and end_ms - self._looked_ms < 1.5 * _LOOK_MS:
            return
        self._looked_ms, samples = end_ms, history.during(end_ms, end_ms)
        by_segment = np.full(len(self._segments.names) + 1, np.nan)
        by_segment[self._segments.places(samples.names)] = samples.newest(end_ms)
        by_corridor = self._corridors.delays().delay if self._corridors else np.empty(0)
        self._times_ms.append(end_ms)
        self._delays.append(np.append(by_segment[:-1], by_corridor).astype(np.float32))
        while self._times_ms[0] < end_ms - RECENT_MS:
            del self._times_ms[0], self._delays[0]

    def usual(self, calendar: Calendar) -> UsualRoads | None:
        if not (self._delays and (roads := len(self._delays[0]))):
            return None
        slices = next(count for count in _SLICES if count * roads <= _MOST_CHARACTERS)
        days, minutes = self._options.local(np.array(self._times_ms))
        by_kind: defaultdict[DayKind, list[int]] = defaultdict(list)
        for row, day in enumerate(days.tolist()):
            by_kind[calendar.kind_of(date_of(day))].append(row)
        delays, places = np.array(self._delays), minutes * slices // DAY_MINUTES
        texts = {}
        for kind, rows in by_kind.items():
            if len(rows) >= _FEWEST_LOOKS:
                looks, slice_of = delays[rows], places[rows]
                medians = [_median(looks[slice_of == at]) for at in range(slices)]
                texts[kind] = as_texts(np.column_stack(medians))
        return UsualRoads(segments=list(self._segments.names), corridors=self._pairs, delays=texts)


def _busiest_segments(segments: SegmentSet) -> list[str]:
    names = segments.names
    weights = np.array(segments.weight or [1.0] * len(names))
    return [names[at] for at in sorted(np.argsort(-weights, kind="stable")[:_MOST_SEGMENTS])]


def _median(looks: Floats) -> Floats:
    return quantiles(looks, (0.5,))[0] if len(looks) else np.full(looks.shape[1], np.nan)
