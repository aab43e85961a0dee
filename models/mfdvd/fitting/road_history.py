"""The usual delay of each segment and corridor, at each time of each kind of day."""

from collections import defaultdict, deque

import numpy as np

from mfdvd.fitting.options import Options, date_of
from mfdvd.fitting.usual_days import quantiles
from mfdvd.forecast.usual import DAY_MINUTES, as_texts
from mfdvd.labels import NameIndex
from mfdvd.measuring.layout import Region
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import SegmentSet
from mfdvd.model.days import Calendar, DayKind, UsualRoads
from mfdvd.paper.delay import SampleHistory
from mfdvd.sensors.corridors import RECENT_MS, Corridors, busiest_pairs
from mfdvd.timebase import Floats

# A day has as many slices as keep the model within this many characters for each kind of day.
_SLICES, _MOST_CHARACTERS = (48, 24, 12, 6, 3, 1), 100_000
_MOST_SEGMENTS, _FEWEST_LOOKS = 5000, 12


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

    def note(self, measured: Measurement, history: SampleHistory, kept_ms: int) -> None:
        end_ms = measured.end_ms
        if self._corridors and measured.present.legs:
            self._corridors.note(end_ms, measured.present.legs)
        if end_ms // RECENT_MS == self._looked_ms // RECENT_MS or not measured.reads:
            return
        # In the middle of the ten minutes, which is a typical age for a feed's samples.
        if end_ms % RECENT_MS < RECENT_MS // 2 and end_ms - self._looked_ms < 1.5 * RECENT_MS:
            return
        self._looked_ms, samples = end_ms, history.during(end_ms, end_ms)
        by_segment = np.full(len(self._segments.names) + 1, np.nan)
        by_segment[self._segments.places(samples.names)] = samples.newest(end_ms)
        by_corridor = self._corridors.delays().delay if self._corridors else np.empty(0)
        self._times_ms.append(end_ms)
        self._delays.append(np.append(by_segment[:-1], by_corridor).astype(np.float32))
        while self._times_ms[0] < end_ms - kept_ms:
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
