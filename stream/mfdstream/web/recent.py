"""The last day of the output topic. Every worker reads it back, so all give the same answers."""

import asyncio
import logging
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import NamedTuple

import orjson

from mfdstream.config.settings import Settings
from mfdstream.errors import ServiceError
from mfdstream.runtime.clock import Throttle, steady_ms
from mfdstream.services import published
from mfdstream.services.kafka import Kafka
from mfdvd.measuring.layout import Layout
from mfdvd.output.message import Message
from mfdvd.timebase import DAY_MS, MINUTE_MS, from_rfc3339

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1
_TAKEN_AT_ONCE = 2000


class Series(NamedTuple):
    region: str
    window_minutes: int


class Entry(NamedTuple):
    """Entries sort in the order of the topic."""

    end_ms: int
    series: Series
    text: bytes

    @property
    def message(self) -> Message:
        message: Message = orjson.loads(self.text)
        return message


class RecentMessages:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._entries: dict[Series, list[Entry]] = {
            Series(region.name, minutes): []
            for region in layout.regions
            for minutes in layout.window_minutes
        }
        # Whether the topic has been read at all, and whether it is being followed now.
        self.loaded = self.current = False
        # Set when something is added, and then replaced.
        self.changed = asyncio.Event()

    @property
    def series(self) -> list[Series]:
        return list(self._entries)

    def latest(self, wanted: Iterable[Series]) -> list[Entry]:
        return [entry for series in wanted for entry in self._entries[series][-1:]]

    def oldest_ms(self, wanted: Iterable[Series]) -> int | None:
        return min((e.end_ms for series in wanted for e in self._entries[series][:1]), default=None)

    def between(self, series: Series, first_ms: float, last_ms: float) -> list[Entry]:
        entries = self._entries[series]
        first = bisect_left(entries, first_ms, key=_end)
        return entries[first : bisect_right(entries, last_ms, key=_end)]

    def add(self, values: Iterable[bytes]) -> None:
        """Of a message that was repeated, the first stands."""
        for message in published.messages_in(values, self._layout):
            series = Series(message["region"], message["window_minutes"])
            if (entries := self._entries.get(series)) is None:
                continue
            end_ms = from_rfc3339(message["window_end"])
            at = bisect_left(entries, end_ms, key=_end)
            if at == len(entries) or entries[at].end_ms != end_ms:
                # Copied, because orjson's buffer is far larger than its text.
                entries.insert(at, Entry(end_ms, series, bytes(memoryview(orjson.dumps(message)))))
                del entries[: bisect_right(entries, entries[-1].end_ms - DAY_MS, key=_end)]
        self.wake()

    def wake(self) -> None:
        self.changed.set()
        self.changed = asyncio.Event()


async def follow(recent: RecentMessages, settings: Settings) -> None:
    """Keep `recent` up to date until cancelled, through any outage."""
    throttle = Throttle(steady_ms, MINUTE_MS)
    while True:
        try:
            await _follow(recent, settings)
        except ServiceError as error:
            if throttle.due("outage") or recent.current:
                log.warning("the page and the API stand still: %s", error)
            recent.current = False
        await asyncio.sleep(_RETRY_SECONDS)


async def _follow(recent: RecentMessages, settings: Settings) -> None:
    topic = settings.topics.ratios
    async with Kafka(settings) as kafka:
        await kafka.create_missing([topic])
        # Following begins first, so that nothing falls between the two.
        async with kafka.follow(topic, from_start=False) as fetches:
            past = await kafka.latest(topic, published.count_for(settings.layout, 2 * DAY_MS))
            while past:
                recent.add(past[:_TAKEN_AT_ONCE])
                del past[:_TAKEN_AT_ONCE]
                await asyncio.sleep(0)
            recent.loaded = recent.current = True
            recent.wake()
            async for values in fetches:
                recent.add(values)


def _end(entry: Entry) -> int:
    return entry.end_ms
