"""An example: meter the entries to a region by its saturation, from the topic `mfd-ratios`.

It needs only aiokafka. Copy it, tune `Tuning` for your city, and replace the `print` in `main`.
"""

import argparse
import asyncio
import json
import math
import sys
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError

CLOCK_SKEW_SECONDS = 60


@dataclass(frozen=True)
class Tuning:
    """An opening is a share of the gates' full flow. The defaults suit one simulated city."""

    set_point: float = 1.0
    proportional: float = 0.25
    integral_per_minute: float = 0.08
    fixed_opening: float = 0.62
    least_opening: float = 0.1
    stale_seconds: float = 180


@dataclass
class GatingController:
    """A PI controller with no I/O and no clock. Times are seconds since the epoch.

    Where a message has no `saturation_now`, its `saturation` stands in.
    """

    tuning: Tuning
    region: str = "city"
    window_minutes: int = 10
    field: str = "saturation_now"

    def __post_init__(self) -> None:
        self._end = -math.inf
        self._level: float | None = None
        self._field_in_use = self.field
        self._opening = self.tuning.fixed_opening

    def on_fixed_plan(self, now: float) -> bool:
        return self._level is None or now - self._end > self.tuning.stale_seconds

    def opening(self, now: float) -> float:
        return self.tuning.fixed_opening if self.on_fixed_plan(now) else self._opening

    def hear(self, message: Any, now: float) -> None:
        """Take any decoded record. Only the next message of our region and window counts."""
        if (reading := self._read(message)) is None:
            return
        end, level, field = reading
        # A window from the future would make every real one look old.
        if not self._end < end <= now + CLOCK_SKEW_SECONDS:
            return
        # Each message moves the opening in force. So nothing winds up at a limit, and control
        # takes over from the fixed plan without a jump.
        tuning, opening = self.tuning, self.opening(now)
        if level is not None and self._level is not None and not self.on_fixed_plan(now):
            minutes = (end - self._end) / 60
            opening += tuning.integral_per_minute * minutes * (tuning.set_point - level)
            # The gap between two fields is no change in the traffic.
            if field == self._field_in_use:
                opening -= tuning.proportional * (level - self._level)
        self._opening = min(max(opening, tuning.least_opening), 1.0)
        self._end, self._level, self._field_in_use = end, level, field

    def _read(self, message: Any) -> tuple[float, float | None, str] | None:
        """Return the window's end, its number and that field. None if it is not for us."""
        try:
            about = message["schema"], message["region"], message["window_minutes"]
            if about != (1, self.region, self.window_minutes):
                return None
            end = datetime.fromisoformat(message["window_end"]).timestamp()
            lacks_it = self.field == "saturation_now" and message.get(self.field) is None
            level = message[field := "saturation" if lacks_it else self.field]
            # With old congestion and no journeys, saturation falls as the roads jam.
            stale = "stale_delay" in message["flags"] and message.get("delay_source") != "journeys"
            if level is None or stale:
                return end, None, field
            return (end, level, field) if math.isfinite(level) else None
        except (KeyError, TypeError, ValueError, OverflowError):
            return None


async def openings(
    controller: GatingController, broker: str, topic: str, clock: Callable[[], float] = time.time
) -> AsyncIterator[tuple[float, bool]]:
    """Yield the opening and whether it is the fixed plan's, at least once a second."""
    # The gates need a plan even if the broker cannot be reached.
    yield controller.tuning.fixed_opening, True
    # It looks this often for partitions that the topic has gained.
    consumer = AIOKafkaConsumer(topic, bootstrap_servers=broker, metadata_max_age_ms=30_000)
    try:
        await consumer.start()
        while True:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                for record in records:
                    controller.hear(_decoded(record.value), clock())
            now = clock()
            yield controller.opening(now), controller.on_fixed_plan(now)
    finally:
        await consumer.stop()


def _decoded(value: bytes | None) -> Any:
    try:
        return json.loads(value or b"null")
    except (ValueError, RecursionError):
        return None


async def main() -> None:
    parser = argparse.ArgumentParser(description="Print the gates' opening whenever it changes.")
    parser.add_argument("--broker", required=True, metavar="HOST:PORT")
    parser.add_argument("--topic", default="mfd-ratios")
    parser.add_argument("--region", default="city")
    parser.add_argument("--window", type=int, default=10, metavar="MINUTES")
    flags = parser.parse_args()
    controller, last = GatingController(Tuning(), flags.region, flags.window), None
    async for opening, fixed in openings(controller, flags.broker, flags.topic):
        order = {"opening": round(opening, 3), "plan": "fixed" if fixed else "feedback"}
        if order != last:
            print(json.dumps(last := order), flush=True)


if __name__ == "__main__":
    try:
        asyncio.run(main())
    except KeyboardInterrupt:
        pass
    except KafkaError as error:
        sys.exit(f"Kafka cannot be used; check --broker: {error}")
