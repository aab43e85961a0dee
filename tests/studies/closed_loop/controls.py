"""The ways to run the gates. The controllers differ only in their messages and tuning."""

from collections import deque
from dataclasses import dataclass
from functools import partial

from gating_controller import GatingController
from mfdvd.timebase import SECOND_MS, rfc3339
from studies.closed_loop.sensors import DAWN, GRACE, STEP, WINDOW_MINUTES, Product, Recording


class NoControl:
    def __init__(self):
        self.recording = Recording()

    def opening(self, second):
        return None

    def see(self, second, reads, travel_times, vehicles):
        self.recording.add(second, reads, travel_times)


class Watching:
    """No control, while the product's messages are kept."""

    def __init__(self, calibration):
        self._product, self.messages = Product(calibration.model, calibration.free_flow), []

    def opening(self, second):
        return None

    def see(self, second, reads, travel_times, vehicles):
        self.messages += filter(None, [self._product.see(second, reads, travel_times)])


@dataclass(frozen=True)
class FixedPlan:
    """One opening until the rush is meant to be over, and a wider one from then on."""

    rush_opening: float
    wider_by: float = 0.0
    until_hour: float = 0.0

    def opening(self, second):
        return self.rush_opening + self.wider_by * (second >= 3600 * self.until_hour)

    def see(self, second, reads, travel_times, vehicles):
        pass


class Feedback:
    """The example controller, which hears each of a source's messages once it is published."""

    def __init__(self, source, tuning):
        self._controller = GatingController(tuning, "city", WINDOW_MINUTES, source.field)
        self._source, self._unpublished = source, deque()
        # By the second at which it was heard.
        self.levels = {}

    def opening(self, second):
        while self._unpublished and self._unpublished[0][0] <= second:
            _, message = self._unpublished.popleft()
            self._controller.hear(message, DAWN + second)
            self.levels[second] = message[self._source.field]
        return self._controller.opening(DAWN + second)

    def see(self, second, reads, travel_times, vehicles):
        if message := self._source.see(second, reads, travel_times, vehicles):
            self._unpublished.append((second + self._source.delay, message))


class Estimate:
    """A field of the product's messages. The true count goes no further than here."""

    delay = GRACE

    def __init__(self, calibration, field):
        self.field = field
        self._product = Product(calibration.model, calibration.free_flow)

    def see(self, second, reads, travel_times, vehicles):
        return self._product.see(second, reads, travel_times)


class TrueCount:
    """The vehicles on the road over the critical number, each minute and at once."""

    field, delay = "true_count", 0

    def __init__(self, calibration):
        self._critical = calibration.critical_vehicles

    def see(self, second, reads, travel_times, vehicles):
        if second % STEP:
            return None
        return {
            "schema": 1,
            "region": "city",
            "window_minutes": WINDOW_MINUTES,
            "window_end": rfc3339((DAWN + second) * SECOND_MS),
            self.field: vehicles / self._critical,
            "flags": [],
        }


NO_CONTROL, FIXED_PLAN, OURS, TRUE_COUNT = (
    "no control",
    "fixed plan",
    "saturation_now",
    "true count",
)
SOURCES = {field: partial(Estimate, field=field) for field in ("ratio", "saturation", OURS)}
SOURCES[TRUE_COUNT] = TrueCount
