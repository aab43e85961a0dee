"""Take alerts from their topic to each target, once for the whole site.

Every worker tries. Redis has, for each target, a lock and the last alert of each kind that went
out. That is noted after the sending, so a crash in between repeats an alert and never loses one.
"""

import asyncio
import hashlib
import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import tzinfo
from typing import Any

from redis.asyncio import Redis
from redis.exceptions import RedisError

from mfdstream.config.security import secret
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError, ServiceError
from mfdstream.runtime.clock import Clock, Throttle
from mfdstream.runtime.tasks import until_first_ends
from mfdstream.services import published
from mfdstream.services.kafka import Kafka
from mfdstream.services.redis_client import connect
from mfdvd.output.alerts import CHANGES_OF_STATE, Alert
from mfdvd.timebase import DAY_MS, MINUTE_MS, SECOND_MS, from_rfc3339, local_time

VARIABLE = "MFDSTREAM_NOTIFY"

_URGENT_ONLY, _URGENT = "urgent=", ("critical", "oversaturated")
_BETWEEN_URLS = re.compile(r"[\s,]*\s|,(?=(?:urgent=)?\w+://)")
_URGENCY = {"oversaturated": "failure", "free": "success", "busy": "info"}
# Each chat has a markup of its own, and no escape works in all. So its signs become look-alikes.
_HARMLESS = str.maketrans("<>[]*`~|@\\", "\u2039\u203a()\u2217'\u223c\u00a6\uff20\u29f5")
_MARKUP = re.compile(r"(?<![^\W_])_|_(?![^\W_])|(?<=:)(?=//)|(?<=\bwww)(?=\.)")


class Target:
    """Its URL is a secret, so it is known by its place in the list."""

    def __init__(self, number: int, url: str) -> None:
        import apprise

        self._apprise = apprise.Apprise()
        self._is_urgent_only = url.startswith(_URGENT_ONLY)
        if not self._apprise.add(url.removeprefix(_URGENT_ONLY)):
            raise InputError(f"URL {number} in {VARIABLE} is not one that Apprise can use")
        self.name = f"target {number} ({self._apprise[0].service_name})"
        self.id = hashlib.sha256(url.encode()).hexdigest()[:16]
        # Apprise does not tell which recipient of several failed.
        self.has_several = sum(map(len, self._apprise)) > 1

    def wants(self, alert: Alert) -> bool:
        is_urgent = alert["kind"] in CHANGES_OF_STATE and alert["state"] in _URGENT
        return is_urgent or not self._is_urgent_only

    async def send(self, title: str, body: str, urgency: Any = "info") -> bool:
        notify = self._apprise.notify
        return bool(await asyncio.to_thread(notify, body, title, urgency, body_format="text"))

    async def tell(self, alert: Alert, zone: tzinfo, *, is_old: bool) -> bool:
        is_state = alert["kind"] in ("state", "recovered")
        news = alert["state"] if is_state else alert["kind"].replace("_", " ")
        when = local_time(from_rfc3339(alert["window_end"]), zone)
        title = _as_text(f"{alert['region']}: {news}, {when:%H:%M on %a %d %b}")
        lines = map(_as_text, (alert["summary"], alert["action"]))
        age = f"This is from {when:%H:%M on %d %b}, and no change is known since." * is_old
        body = "\n".join(filter(None, [age, *lines, alert["link"]]))
        return await self.send(title, body, _URGENCY.get(news, "warning"))


def given_targets() -> list[Target]:
    """Raises `InputError`."""
    # These libraries log the URLs that they ask.
    for name in ("apprise", "urllib3", "requests_oauthlib", "oauthlib"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    given = (secret(VARIABLE) or b"").decode(errors="replace")
    urls = dict.fromkeys(filter(None, _BETWEEN_URLS.split(given)))
    return [Target(number, url) for number, url in enumerate(urls, start=1)]


def _as_text(words: str) -> str:
    plain = " ".join(words.split()).translate(_HARMLESS)
    return _MARKUP.sub(lambda found: "\u02cd" if found[0] else "\u200b", plain)


log = logging.getLogger(__name__)

# After this long, an alert goes out only if it still holds.
_FRESH_MS = 10 * MINUTE_MS
# A backlog's windows come far more often than this.
_SETTLED_MS = 5 * SECOND_MS
_FIRST_RETRY_MS, _LAST_RETRY_MS, _LOCK_MS = 5 * SECOND_MS, MINUTE_MS, 2 * MINUTE_MS
_TRIES_OF_SEVERAL = 3
_KEPT_MS, _ALERTS_A_REGION, _TURN_SECONDS = 60 * DAY_MS, 100, 1


class News:
    """The alerts that are worth sending now. Its methods raise `ServiceError`."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._topics, self._layout, self._clock = settings.topics, settings.layout, clock
        self._alerts: list[Alert] = []
        self._ends: object = None
        self._newest_ms, self._newest_since_ms = 0, clock()
        self.due: list[Alert] = []

    async def look(self, kafka: Kafka) -> None:
        topics, now_ms = self._topics, self._clock()
        ends = await kafka.ends(await kafka.partitions(topics.ratios, topics.alerts))
        if ends != self._ends:
            values = await kafka.latest(topics.ratios, 1)
            ends_ms = [
                from_rfc3339(own["window_end"])
                for own in published.messages_in(values, self._layout)
            ]
            # After the messages, so that none is seen without its alert.
            values = await kafka.latest(topics.alerts, _ALERTS_A_REGION * len(self._layout.regions))
            self._alerts = published.in_order(published.alerts_in(values, self._layout))
            self._ends, self._newest_ms, self._newest_since_ms = (
                ends,
                max(ends_ms, default=0),
                now_ms,
            )
        is_caught_up = (
            now_ms - self._newest_ms < _FRESH_MS or now_ms - self._newest_since_ms >= _SETTLED_MS
        )
        self.due = [
            alert
            for alert in (self._holding() if is_caught_up else ())
            if now_ms - _end_ms(alert) >= _FRESH_MS
        ]
        self.due += [alert for alert in self._alerts if now_ms - _end_ms(alert) < _FRESH_MS]

    def _holding(self) -> list[Alert]:
        """Return each region's last state, and the warnings since that are not out of date."""
        by_region: defaultdict[str, list[Alert]] = defaultdict(list)
        for alert in self._alerts:
            if alert["kind"] in CHANGES_OF_STATE:
                by_region[alert["region"]] = [alert]
            elif self._newest_ms - _end_ms(alert) < _FRESH_MS:
                by_region[alert["region"]].append(alert)
        return [alert for own in by_region.values() for alert in own]


class Courier:
    """One target's."""

    def __init__(self, target: Target, settings: Settings, redis: Redis, clock: Clock) -> None:
        self._target, self._zone, self._redis, self._clock = target, settings.zone, redis, clock
        self._key = f"{settings.name}:notify:{target.id}"
        self._done: set[tuple[str, str, str]] = set()
        self._failures = self._next_try_ms = 0

    async def deliver(self, alerts: Sequence[Alert]) -> None:
        """Raises `RedisError`."""
        self._done &= set(map(_identity, alerts))
        for alert in (own for own in alerts if _identity(own) not in self._done):
            lock = self._redis.lock(f"{self._key}:lock", _LOCK_MS / SECOND_MS, blocking=False)
            if self._clock() < self._next_try_ms or not await lock.acquire():
                return
            try:
                if not await self._deliver(alert):
                    return
            finally:
                with suppress(RedisError):
                    await lock.release()
            self._done.add(_identity(alert))

    async def _deliver(self, alert: Alert) -> bool:
        region, kind, end = _identity(alert)
        stored: Any = await self._redis.hget(self._key, field := f"{kind} {region}")
        last_end, _, last_state = (stored or b" free").decode().partition(" ")
        if end <= last_end:
            return True
        # Nobody needs an all-clear for a jam that they never heard of.
        is_all_clear = alert["state"] == "free" and alert["previous_state"] not in ("free", None)
        is_news = not (kind == "state" and is_all_clear and last_state == "free")
        if is_news and self._target.wants(alert) and not await self._tell(alert):
            return False
        async with self._redis.pipeline() as pipeline:
            pipeline.hset(self._key, field, f"{end} {alert['state']}")
            pipeline.pexpire(self._key, _KEPT_MS)
            await pipeline.execute()
        return True

    async def _tell(self, alert: Alert) -> bool:
        """Return whether it is done with. A dead recipient must not have the others flooded."""
        target, is_old = self._target, self._clock() - _end_ms(alert) >= _FRESH_MS
        if not await target.tell(alert, self._zone, is_old=is_old):
            self._failures += 1
            if not (target.has_several and self._failures >= _TRIES_OF_SEVERAL):
                wait_ms = min(_FIRST_RETRY_MS << (self._failures - 1), _LAST_RETRY_MS)
                self._next_try_ms, seconds = self._clock() + wait_ms, wait_ms // SECOND_MS
                log.warning(
                    "%s did not take an alert; the next try is in %d s", target.name, seconds
                )
                return False
            log.warning("not all recipients of %s took an alert; give each a URL", target.name)
        self._failures = 0
        return True


async def notify(settings: Settings, targets: Sequence[Target], clock: Clock) -> None:
    """Run until cancelled. Each target has a task of its own, so none waits for another."""
    news, throttle = News(settings, clock), Throttle(clock, MINUTE_MS)
    log.info("alerts go to %s", ", ".join(target.name for target in targets))

    async def watch() -> None:
        while True:
            try:
                async with Kafka(settings) as kafka:
                    await kafka.create_missing([settings.topics.ratios, settings.topics.alerts])
                    while True:
                        await news.look(kafka)
                        await asyncio.sleep(_TURN_SECONDS)
            except ServiceError as error:
                news.due = []
                if throttle.due("Kafka"):
                    log.warning("no alert is delivered for now: %s", error)
            await asyncio.sleep(_TURN_SECONDS)

    async def carry(courier: Courier) -> None:
        while True:
            with suppress(RedisError):  # The worker says so, and makes no alerts meanwhile.
                await courier.deliver(news.due)
            await asyncio.sleep(_TURN_SECONDS / 4)

    async with connect(settings) as redis:
        couriers = (Courier(target, settings, redis, clock) for target in targets)
        await until_first_ends(watch(), *map(carry, couriers))


def _identity(alert: Alert) -> tuple[str, str, str]:
    kind = "state" if alert["kind"] in CHANGES_OF_STATE else alert["kind"]
    return alert["region"], kind, alert["window_end"]


def _end_ms(alert: Alert) -> int:
    return from_rfc3339(alert["window_end"])
