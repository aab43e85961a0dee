"""Where a region loses time: its corridors and segments, against their usual delays."""

import math
from collections.abc import Collection, Iterable
from typing import TypedDict

import numpy as np

from mfdvd.forecast.usual import UsualDelays, day_and_minute
from mfdvd.labels import NameIndex
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import Model
from mfdvd.paper.delay import HeldSamples
from mfdvd.sensors.corridors import Corridors, busiest_pairs
from mfdvd.timebase import Floats, rfc3339

FEED_IS_WRONG = frozenset(["frozen_feed", "feed_disagrees", "feed_out_of_step", "odd_congestion"])
_DIGITS = 3

Corridor = TypedDict(
    "Corridor",
    {
        "from": str,
        "to": str,
        "delay": float,
        "usual_delay": float | None,
        "vehicles_an_hour": int,
        "lost_hours": float,
    },
)


class Segment(TypedDict):
    segment: str
    delay: float
    usual_delay: float | None
    added_delay: float


class Roads(TypedDict):
    """Those that lose most come first. A road with no usual delay is held against free flow."""

    region: str
    window_end: str
    corridors: list[Corridor]
    segments: list[Segment]


class RoadWatch:
    """One region's. It needs ten minutes of steps to time all its corridors."""

    def __init__(self, region: str, model: Model | None, step_ms: int) -> None:
        self._region, self._model, self._corridors = region, model, None
        usual = model.usual_roads if model else None
        self._usual = (
            {kind: UsualDelays(own) for kind, own in usual.delays.items()} if usual else {}
        )
        self._with_usual = NameIndex(usual.segments if usual else [])
        if model and model.journeys:
            chosen = usual.corridors if usual else busiest_pairs(model.journeys)
            self._corridors = Corridors(model.journeys, chosen, step_ms)
        segments = model.segments if model else None
        self._weights = (
            dict(zip(segments.names, segments.weight or (), strict=False)) if segments else {}
        )
        self._typical = float(np.median([*self._weights.values()] or [1.0]))

    def note(self, measured: Measurement) -> None:
        if self._corridors and measured.present.legs:
            self._corridors.note(measured.end_ms, measured.present.legs)

    def roads(self, end_ms: int, samples: HeldSamples, flags: Collection[str]) -> Roads:
        """`flags` are those of the step's messages."""
        count, usual = len(self._with_usual.names), None
        if self._model and self._usual:
            kind, minute = day_and_minute(self._model, end_ms)
            usual = self._usual[kind].at(minute) if kind in self._usual else None
        segments = []
        if FEED_IS_WRONG.isdisjoint(flags):
            segments = self._segments(end_ms, samples, None if usual is None else usual[:count])
        return {
            "region": self._region,
            "window_end": rfc3339(end_ms),
            "corridors": self._by_corridor(None if usual is None else usual[count:]),
            "segments": segments,
        }

    def _by_corridor(self, usual: Floats | None) -> list[Corridor]:
        if not ((own := self._corridors) and self._model and self._model.cameras):
            return []
        names, (delays, vehicles) = self._model.cameras.names, own.delays()
        usual = np.full(len(delays), np.nan) if usual is None else usual
        lost = vehicles * own.free_flow_seconds * (delays - np.nan_to_num(usual, nan=1)) / 3600
        return [
            {
                "from": names[own.origin[at]],
                "to": names[own.destination[at]],
                "delay": round(float(delays[at]), _DIGITS),
                "usual_delay": _or_none(usual[at]),
                "vehicles_an_hour": round(vehicles[at]),
                "lost_hours": round(float(lost[at]), _DIGITS),
            }
            for at in _most_first(lost)
        ]

    def _segments(self, end_ms: int, samples: HeldSamples, known: Floats | None) -> list[Segment]:
        names, delays = samples.names, samples.newest(end_ms)
        usual = np.full(len(names), np.nan)
        if known is not None:
            usual = np.append(known, np.nan)[self._with_usual.places(names)]
        weights = np.array([self._weights.get(name, self._typical) for name in names]) * (
            delays > 0
        )
        added = weights / (weights.sum() or 1) * (delays - np.nan_to_num(usual, nan=1))
        return [
            {
                "segment": names[at],
                "delay": round(float(delays[at]), _DIGITS),
                "usual_delay": _or_none(usual[at]),
                "added_delay": round(float(added[at]), 2 * _DIGITS),
            }
            for at in _most_first(added)
        ]


def _most_first(losses: Floats) -> Iterable[int]:
    """Leave out the roads with no number."""
    order: list[int] = np.argsort(-losses, kind="stable").tolist()
    return order[: np.count_nonzero(~np.isnan(losses))]


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else round(float(value), _DIGITS)
