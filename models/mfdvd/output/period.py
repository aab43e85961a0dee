"""What a region went through in some days, and how that compares with the days before."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, tzinfo
from typing import Any

import numpy as np

from mfdvd.measuring.measurement import Measurement
from mfdvd.model import Model
from mfdvd.model.days import Calendar
from mfdvd.output.advice import Signposts
from mfdvd.output.message import Message
from mfdvd.output.roads import FEED_IS_WRONG
from mfdvd.output.states import STATE_FROM, UNKNOWN
from mfdvd.paper.delay import SampleHistory
from mfdvd.sensors.corridors import RECENT_MS, Corridors
from mfdvd.sensors.faults import FAULTS
from mfdvd.student import student_quantile
from mfdvd.timebase import HOUR_MS, MINUTE_MS, local_time, rfc3339

Figures = dict[str, Any]
STATES = (*STATE_FROM, UNKNOWN)

# A shorter lull does not end an overload.
_LULL_MS = 15 * MINUTE_MS
_MOST_ROADS, _SLOW_DELAY, _LEAST_FAULT_HOURS, _SURENESS = 10, 2.0, 0.5, 0.9
# A city with no feed has this flag all the time, so it says nothing.
_NO_NEWS = {"no_delay"}


class Period:
    """One region's. It takes the steps that end in `(start_ms, end_ms]`, in order."""

    def __init__(
        self,
        model: Model,
        samples: SampleHistory,
        span_ms: tuple[int, int],
        step_ms: int,
        zone: tzinfo,
    ) -> None:
        self._model, self._samples, self._zone = model, samples, zone
        self.start_ms, self.end_ms = span_ms
        self._step_ms, self._step_hours = step_ms, step_ms / HOUR_MS
        self._states: defaultdict[tuple[date, int], Counter[str]] = defaultdict(Counter)
        self._flags, self._flagged = Counter[str](), 0
        self._overloads: list[Figures] = []
        # Vehicles an hour past the cameras, by day and by the window's end.
        self._flows: defaultdict[date, dict[int, float]] = defaultdict(dict)
        self._cameras = model.cameras.names if model.cameras else []
        self._faults = np.zeros((len(FAULTS) + 1, len(self._cameras)))
        pairs = range(len(model.journeys.pairs) if model.journeys else 0)
        self._corridors = model.journeys and Corridors(model.journeys, pairs, step_ms)
        # By corridor: the hours lost, and the hours that its vehicles take at free flow.
        self._lost, self._free = np.zeros(len(pairs)), np.zeros(len(pairs))
        # By segment: the hours measured, the sum of its delay over them, and the hours slow.
        self._segments: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(3))
        self._looked_ms = self.start_ms

    def note(self, measured: Measurement, message: Message) -> None:
        end_ms, present, flags = measured.end_ms, measured.present, set(message["flags"])
        local = local_time(end_ms - 1, self._zone)
        self._states[local.date(), local.hour][message["state"]] += 1
        self._flags.update(flags - _NO_NEWS)
        self._flagged += bool(flags - _NO_NEWS)
        if message["state"] == "oversaturated":
            self._note_overload(end_ms, message["saturation"] or message["ratio"] or 1)
        if message["flow"]:
            self._flows[local.date()][end_ms] = message["flow"] * 60 / measured.window_minutes
        if present.faults is not None and (named := np.flatnonzero(present.faults >= 0)).size:
            self._faults[present.faults[named], named] += self._step_hours
        if present.silent is not None and not measured.lost_share:
            self._faults[-1, present.silent] += self._step_hours
        if self._corridors and present.legs:
            self._corridors.note(end_ms, present.legs)
        if end_ms - self._looked_ms >= RECENT_MS:
            self._note_roads(end_ms, with_feed=flags.isdisjoint(FEED_IS_WRONG))

    def figures(self, signposts: Signposts) -> Figures:
        states = sum(self._states.values(), Counter[str]())
        hours = {f"hours_{state}": self._hours(states[state]) for state in STATES}
        return {
            "hours_measured": self._hours(states.total()),
            "hours_known": self._hours(states.total() - states[UNKNOWN]),
            **hours,
            "flagged_share": round(self._flagged / states.total(), 4) if states else None,
            "flags": {flag: self._hours(steps) for flag, steps in self._flags.most_common()},
            "by_hour": [
                {"day": day.isoformat(), "hour": hour}
                | {s: self._hours(own[s]) for s in STATES if own[s]}
                for (day, hour), own in sorted(self._states.items())
            ],
            "overloads": [
                own | {name: rfc3339(own[name]) for name in ("start", "peak", "end")}
                for own in self._overloads
            ],
            "lost_vehicle_hours": round(float(self._lost.sum()), 1) if self._free.any() else None,
            "roads": [*self._worst_corridors(signposts), *self._worst_segments(signposts)],
            "cameras": self._faulty_cameras(signposts),
            "peak_flows": {day.isoformat(): round(own) for day, own in self._peak_flows()},
        }

    def _hours(self, steps: int) -> float:
        return round(steps * self._step_hours, 2)

    def _note_overload(self, end_ms: int, level: float) -> None:
        if not self._overloads or end_ms - self._overloads[-1]["end"] > _LULL_MS + self._step_ms:
            self._overloads.append({"start": end_ms, "peak": end_ms, "peak_saturation": 0})
        if level > (last := self._overloads[-1])["peak_saturation"]:
            last |= {"peak": end_ms, "peak_saturation": round(level, 2)}
        last["end"] = end_ms

    def _note_roads(self, end_ms: int, *, with_feed: bool) -> None:
        """A corridor counts by its median, so that a driver who stops on the way loses nothing."""
        hours = min(end_ms - self._looked_ms, max(RECENT_MS, self._step_ms)) / HOUR_MS
        self._looked_ms = end_ms
        if self._corridors:
            delays, vehicles = self._corridors.delays()
            free = hours * vehicles * self._corridors.free_flow_seconds / 3600 * (delays > 0)
            self._free += free
            self._lost += free * (np.nan_to_num(delays, nan=1) - 1)
        held = self._samples.during(end_ms - self._step_ms, end_ms)
        for name, delay in zip(held.names, held.newest(end_ms).tolist(), strict=True):
            if with_feed and delay > 0:
                self._segments[name] += hours * np.array([1, delay, delay >= _SLOW_DELAY])

    def _worst_corridors(self, signposts: Signposts) -> Iterable[Figures]:
        for at in np.argsort(-self._lost, kind="stable")[:_MOST_ROADS]:
            if self._corridors and self._lost[at] > 0:
                ends = (
                    self._cameras[self._corridors.origin[at]],
                    self._cameras[self._corridors.destination[at]],
                )
                yield {
                    "name": signposts.corridor(*ends),
                    "from": ends[0],
                    "to": ends[1],
                    "delay": round(float(1 + self._lost[at] / self._free[at]), 2),
                    "lost_vehicle_hours": round(float(self._lost[at]), 1),
                }

    def _worst_segments(self, signposts: Signposts) -> Iterable[Figures]:
        listed = self._model.segments
        weights = dict(zip(listed.names, listed.weight or (), strict=False)) if listed else {}
        typical = float(np.median([*weights.values()] or [1]))
        excess = {
            name: weights.get(name, typical) * (own[1] - own[0])
            for name, own in self._segments.items()
        }
        for name in sorted(excess, key=lambda name: (-excess[name], name))[:_MOST_ROADS]:
            hours, delays, slow = self._segments[name].tolist()
            yield {
                "name": signposts.segments.get(name, name),
                "segment": name,
                "delay": round(delays / hours, 2),
                "hours_slow": round(slow, 1),
            }

    def _faulty_cameras(self, signposts: Signposts) -> list[Figures]:
        hours = self._faults.sum(axis=0)
        return [
            {
                "name": signposts.cameras.get(self._cameras[at], self._cameras[at]),
                "camera": self._cameras[at],
                "fault": [*FAULTS, "silent"][self._faults[:, at].argmax()],
                "hours": round(float(hours[at]), 1),
            }
            for at in np.argsort(-hours, kind="stable")
            if hours[at] >= _LEAST_FAULT_HOURS
        ]

    def _peak_flows(self) -> Iterable[tuple[date, float]]:
        """Yield the busiest hour of each workday, if half of the day has a flow."""
        calendar, steps = self._model.calendar or Calendar(), max(HOUR_MS // self._step_ms, 1)
        for day, flows in self._flows.items():
            if calendar.kind_of(day) == "workday" and len(flows) * self._step_hours >= 12:
                yield (
                    day,
                    float(np.convolve([*flows.values()], np.ones(steps) / steps, "valid").max()),
                )


def change_in(before: Sequence[float], after: Sequence[float]) -> Figures | None:
    """Return the change of the days' mean as a share. Two days each give Welch's interval too."""
    if not (before and after):
        return None
    logs, low, high = (np.log(after), np.log(before)), None, None
    change = logs[0].mean() - logs[1].mean()
    if min(len(before), len(after)) > 1 and any(map(np.ptp, logs)):
        sizes = np.array([len(own) for own in logs])
        variances = np.array([own.var(ddof=1) for own in logs]) / sizes
        degrees = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
        reach = student_quantile((1 + _SURENESS) / 2, degrees) * math.sqrt(variances.sum())
        low, high = (round(math.expm1(change + sign * reach), 4) for sign in (-1, 1))
    return {
        "change": round(math.expm1(change), 4),
        "low": low,
        "high": high,
    }
