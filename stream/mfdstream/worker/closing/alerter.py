"""Put alerts on their topic, ahead of the messages that caused them.

So the two topics alone say where a new closer goes on, whatever Redis has lost.
"""

import logging
from collections.abc import Sequence

import orjson

from mfdstream.config.settings import Settings
from mfdstream.errors import OutageError, ServiceError
from mfdstream.runtime.clock import Clock, Throttle
from mfdstream.services import published
from mfdstream.services.kafka import Kafka, Record
from mfdvd.output.advice import Signposts
from mfdvd.output.alerts import Alerts, located
from mfdvd.output.episodes import LASTING_MS
from mfdvd.output.message import Message
from mfdvd.output.road_notices import RoadNotices
from mfdvd.timebase import MINUTE_MS, from_rfc3339

log = logging.getLogger(__name__)

_ALERTS_RECALLED = 10_000


class Alerter:
    def __init__(
        self, settings: Settings, kafka: Kafka, clock: Clock, signposts: Signposts
    ) -> None:
        self._topics, self._layout = settings.topics, settings.layout
        self._hold_ms, self._extra = settings.alert_hold_ms, settings.extra_alerts
        self._kafka, self._signposts = kafka, signposts
        self._retries = Throttle(clock, MINUTE_MS)
        self._refused = False
        self._alerts: Alerts | None = None
        self._next_end_ms: int | None = None

    def forget(self) -> None:
        self._alerts = self._next_end_ms = None

    async def announce(self, messages: Sequence[Message], roads: RoadNotices) -> None:
        """Raises `OutageError`. A topic that we may not use must not stop the ratios too."""
        if self._refused and not self._retries.due("refused"):
            return
        try:
            await self._announce(messages, roads)
            self._refused = False
        except OutageError:
            raise
        except ServiceError as error:
            log.warning("no alerts go out, and the next try is in a minute: %s", error)
            self._refused = True
            self._retries.due("refused")
            self.forget()

    async def _announce(self, messages: Sequence[Message], roads: RoadNotices) -> None:
        ends_ms = [from_rfc3339(message["window_end"]) for message in messages]
        if ends_ms and ends_ms[0] > (self._next_end_ms or ends_ms[0]):
            self.forget()  # Another closer may have had the steps between.
        self._alerts = self._alerts or await self._recalled()
        for alert in self._alerts.after(messages):
            # One at a time, so that a failure leaves no hole before a later one.
            text = orjson.dumps(located(alert, roads, self._signposts))
            record = Record(self._topics.alerts, text, alert["region"].encode())
            await self._kafka.produce([record])
        if ends_ms:
            self._next_end_ms = ends_ms[-1] + self._layout.step_ms

    async def _recalled(self) -> Alerts:
        kafka, layout = self._kafka, self._layout
        await kafka.create_missing([self._topics.alerts])
        # In this order, so that no message is seen without its alert.
        count = published.count_for(layout, self._hold_ms + LASTING_MS * bool(self._extra))
        messages = await kafka.latest(self._topics.ratios, count)
        sent = await kafka.latest(self._topics.alerts, _ALERTS_RECALLED)
        alerts = Alerts(layout.window_minutes, self._hold_ms, self._extra)
        alerts.recall(
            published.in_order(published.alerts_in(sent, layout)),
            published.in_order(published.messages_in(messages, layout)),
        )
        return alerts
