"""Put messages on the output topic, but none that is there already.

The topic is the record of what was published. Redis may have lost that, and a window worked out a
second time could differ, for example under a newer model.
"""

import logging
from collections.abc import Sequence

import orjson

from mfdstream.config.settings import Settings
from mfdstream.services import published
from mfdstream.services.kafka import Kafka, Record
from mfdvd.output.message import Message, States, remembered_state
from mfdvd.paper.delay import HOLD_MS
from mfdvd.timebase import from_rfc3339, rfc3339

log = logging.getLogger(__name__)


class Publisher:
    def __init__(self, settings: Settings, kafka: Kafka, latest: Sequence[bytes]) -> None:
        self._topic = settings.topics.ratios
        self._kafka = kafka
        # By region, the end and length of the latest messages. By end, their states.
        self._seen: dict[str, set[tuple[str, int]]] = {}
        self._states: dict[str, States] = {}
        self._passing_over = False
        for message in published.messages_in(latest, settings.layout):
            region, (end, minutes) = message["region"], _place(message)
            states = self._states.setdefault(end, {}).setdefault(region, {})
            states[str(minutes)] = remembered_state(message)
            self._seen.setdefault(region, set()).add((end, minutes))
        self._last = {region: max(places) for region, places in self._seen.items()}

    @classmethod
    async def open(cls, settings: Settings, kafka: Kafka) -> "Publisher":
        count = published.count_for(settings.layout, 0)
        return cls(settings, kafka, await kafka.latest(settings.topics.ratios, count))

    @property
    def last_end_ms(self) -> int | None:
        return from_rfc3339(max(self._last.values())[0]) if self._last else None

    def restore_states(self, end_ms: int, states: States) -> None:
        """Where this step is on the topic, hysteresis goes on from what consumers saw."""
        for region, seen in self._states.get(rfc3339(end_ms), {}).items():
            states.setdefault(region, {}).update(seen)

    async def publish(self, messages: Sequence[Message]) -> None:
        new = list(filter(self._is_new, messages))
        if not new and not self._passing_over:
            last_end = max(self._last.values())[0]
            log.info(
                "windows up to %s are on %s, and are not published again", last_end, self._topic
            )
        self._passing_over = not new
        await self._kafka.produce(
            Record(self._topic, orjson.dumps(message), message["region"].encode())
            for message in new
        )
        for message in new:
            region, place = message["region"], _place(message)
            if place < self._last.get(region, place):
                self._seen[region].add(place)
            self._last[region] = max(place, self._last.get(region, place))

    def _is_new(self, message: Message) -> bool:
        place, seen = _place(message), self._seen.get(message["region"], set())
        if place > self._last.get(message["region"], ("", 0)):
            return True
        # A send that failed in part may have left a hole before the last message.
        known_length = any(minutes == message["window_minutes"] for _, minutes in seen)
        return known_length and min(seen) < place < max(seen) and place not in seen


def _place(message: Message) -> tuple[str, int]:
    return message["window_end"], message["window_minutes"]


async def missing_until_ms(
    settings: Settings, kafka: Kafka, first_end_ms: int, first_sample_ms: int | None
) -> int:
    """Return until when a rebuilt state lacks input that an earlier one had, or 0.

    Offsets show what Kafka's retention has deleted. But a topic that was made again starts at 0,
    and once Redis is lost too, only the output shows that there was input before it.
    `first_end_ms` ends the state's first step with reads.
    """
    layout, until_ms = settings.layout, 0
    values = await kafka.earliest(settings.topics.ratios, published.count_for(layout, 0))
    for message in published.messages_in(values, layout):
        end_ms = from_rfc3339(message["window_end"])
        if end_ms < first_end_ms:
            until_ms = max(until_ms, first_end_ms + settings.grace_ms)
        if message["delay"] is not None and first_sample_ms and end_ms <= first_sample_ms:
            until_ms = max(until_ms, first_sample_ms + HOLD_MS)
    return until_ms
