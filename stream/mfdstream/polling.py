"""Ask congestion services by their timetables, and put their replies on the input topic."""

import asyncio
import logging
import math
import re
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from email.utils import parsedate_to_datetime
from functools import partial
from typing import NamedTuple
from urllib.parse import quote

from redis.asyncio import Redis
from redis.exceptions import RedisError

from mfdstream.config.kinds import CONGESTION
from mfdstream.config.security import secret, tls_context
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError, OutageError, ServiceError
from mfdstream.inputs.checks import ROUTINE
from mfdstream.inputs.fields.columns import Item
from mfdstream.inputs.reader import Reader
from mfdstream.runtime.clock import Clock, Throttle
from mfdstream.runtime.tasks import until_first_ends
from mfdstream.services.http import Reply, ask
from mfdstream.services.redis_client import connect
from mfdstream.worker.intake.input_writer import InputWriter
from mfdvd.timebase import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS

log = logging.getLogger(__name__)

Put = Callable[[list[Item]], Awaitable[None]]

# Turns that are older than this are left out, or a worker that was held up would ask in a burst.
_MOST_BEHIND_MS = 500
_LONGEST_SLEEP_SECONDS = 1

MOST_REPLY_BYTES, _MOST_UNPACKED_BYTES, _MOST_SAMPLES = 128 << 20, 256 << 20, 500_000
_FEWEST_SECONDS, _MOST_SECONDS = 5, 60
# Amap and Baidu send their errors with the status 200. For each kind: its codes, and the pause.
# A day's quota is tried again each hour, since neither says in which zone its day ends.
_FAILURES = {
    "its quota for the day is spent": ("amap 10003 10044 10045", "baidu 4 302", HOUR_MS),
    "it is asked too often": (
        "amap 10004 10014 10015 10019 10020 10021",
        "baidu 401 402",
        MINUTE_MS,
    ),
    "it finds the request wrong; check the url and the targets": (
        "amap 20000 20001 20002",
        "baidu 2",
        0,
    ),
    "it has trouble of its own": ("amap 10016 10017", "baidu 1", 0),
}


class Poller:
    def __init__(self, name: str, settings: Settings, redis: Redis, put: Put, clock: Clock) -> None:
        """Raises `InputError`."""
        self._name, self._put, self._clock = name, put, clock
        self._service, own = Service(name, settings, clock), settings.pollers[name]
        self._targets: list[str | None] = [*own.targets] or [None]
        self._every_ms = round(own.every * SECOND_MS)
        self._turns = Turns(
            redis, f"{settings.name}:poller:{name}", self._every_ms, len(self._targets)
        )
        self._throttle = Throttle(clock, MINUTE_MS)
        self._done_until_ms = 0

    async def run(self) -> None:
        count = len(self._targets) * DAY_MS // self._every_ms
        log.info(
            "the poller %r makes %s requests a day, over all workers", self._name, f"{count:,}"
        )
        async with asyncio.TaskGroup() as requests:
            while True:
                for target in await self.due():
                    requests.create_task(self.ask(target))
                next_ms = self._turns.time_ms(self._turns.latest(self._clock()) + 1)
                await asyncio.sleep(
                    min((next_ms - self._clock()) / SECOND_MS, _LONGEST_SLEEP_SECONDS)
                )

    async def due(self) -> list[str | None]:
        """Return the targets that are ours to ask now. With Redis down, none is."""
        turns, now_ms, claimed = self._turns, self._clock(), []
        try:
            await turns.agree(now_ms)
            latest = turns.latest(now_ms)
            since_ms = max(
                self._done_until_ms, min(now_ms - _MOST_BEHIND_MS, turns.time_ms(latest) - 1)
            )
            for turn in range(max(turns.latest(since_ms) + 1, 0), latest + 1):
                if await turns.claim(turn, now_ms):
                    claimed.append(self._targets[turn % len(self._targets)])
            self._done_until_ms = now_ms
        except RedisError:
            self._warn("nothing is asked while Redis is out of action")
        return claimed

    async def ask(self, target: str | None) -> None:
        items, trouble, wait_ms = await self._service.ask(target)
        if wait_ms:
            with suppress(RedisError):
                await self._turns.pause(self._clock() + wait_ms, self._clock())
        try:
            await self._put(items)
        except ServiceError as error:
            trouble = f"a reply is lost: {error}"
        if trouble:
            self._warn(trouble, target)

    def _warn(self, trouble: str, target: str | None = None) -> None:
        if self._throttle.due(trouble[:30]):
            log.warning(
                "the poller %r%s: %s", self._name, f", for {target!r}" * bool(target), trouble
            )


async def poll(settings: Settings, clock: Clock) -> None:
    """Run all pollers until cancelled."""
    async with AsyncExitStack() as stack:
        redis, writer = (
            await stack.enter_async_context(connect(settings)),
            InputWriter(settings, clock),
        )
        stack.push_async_callback(writer.close)
        put = partial(writer.put, CONGESTION)
        pollers = [Poller(name, settings, redis, put, clock) for name in settings.pollers]
        await until_first_ends(*(poller.run() for poller in pollers))


class Turns:
    """Whose turn it is to ask: each target once in each interval, however many workers there are.

    All workers follow one timetable, which begins when the first of them did. For each entry, the
    one that first makes a key in Redis asks. One that dies at that moment costs a sample, never a
    second request. Turn `n` is that of target `n % targets`. The methods raise `RedisError`.
    """

    def __init__(self, redis: Redis, prefix: str, every_ms: int, targets: int) -> None:
        self._redis, self._prefix = redis, prefix
        self._every_ms, self._targets = every_ms, targets
        self._kept_ms = 2 * every_ms + HOUR_MS
        self._phase_ms: int | None = None

    async def agree(self, now_ms: int) -> None:
        """Take up the timetable. If Redis has lost it, ours becomes everyone's again."""
        key = f"{self._prefix}:phase"
        async with self._redis.pipeline() as pipeline:
            pipeline.set(key, now_ms if self._phase_ms is None else self._phase_ms, nx=True)
            pipeline.pexpire(key, self._kept_ms)
            pipeline.get(key)
            self._phase_ms = int((await pipeline.execute())[-1])

    def latest(self, now_ms: int) -> int:
        return (now_ms - (self._phase_ms or 0)) * self._targets // self._every_ms

    def time_ms(self, turn: int) -> int:
        return (self._phase_ms or 0) - (-turn * self._every_ms // self._targets)

    async def claim(self, turn: int, now_ms: int) -> bool:
        if now_ms < int(await self._redis.get(f"{self._prefix}:paused") or 0):
            return False
        key = f"{self._prefix}:{self.time_ms(turn)}:{turn % self._targets}"
        return bool(await self._redis.set(key, 1, nx=True, px=self._every_ms + HOUR_MS // 12))

    async def pause(self, until_ms: int, now_ms: int) -> None:
        """No worker asks this service until then."""
        await self._redis.set(f"{self._prefix}:paused", until_ms, px=max(until_ms - now_ms, 1))


def key_variable(name: str) -> str:
    return f"MFDSTREAM_POLLER_{re.sub('[^A-Z0-9]', '_', name.upper())}_KEY"


class Outcome(NamedTuple):
    items: list[Item]
    trouble: str | None = None
    wait_ms: int = 0


class Service:
    """Makes one request to a congestion service, and reads the reply."""

    def __init__(self, name: str, settings: Settings, clock: Clock) -> None:
        """Raises `InputError`."""
        self._poller, self._settings, self._clock = settings.pollers[name], settings, clock
        self._variable = key_variable(name)
        self._key = (secret(self._variable) or b"").decode(errors="replace")
        if self._poller.mentions("{key}") and not self._key:
            raise InputError(f"the poller {name!r} needs its key in {self._variable}")
        self._tls = tls_context(f"pollers.{name}.", self._poller.ca_file, self._poller.cert_file)

    async def ask(self, target: str | None) -> Outcome:
        """A reply may quote the key, so no trouble quotes the reply."""
        poller = self._poller

        def filled(text: str, key: str) -> str:
            return text.replace("{key}", key).replace(
                "{target}", poller.targets.get(target or "", "")
            )

        try:
            reply = await ask(
                "the service",
                filled(poller.url, quote(self._key, "")),
                headers={name: filled(text, self._key) for name, text in poller.headers.items()},
                body=None if poller.body is None else filled(poller.body, self._key).encode(),
                tls=self._tls,
                packed=True,
                seconds=min(max(poller.every, _FEWEST_SECONDS), _MOST_SECONDS),
                most_bytes=MOST_REPLY_BYTES,
            )
        except OutageError as error:
            return Outcome([], str(error))
        if reply.status == 429 or (reply.status >= 400 and "Retry-After" in reply.headers):
            wait_ms = self._wait_ms(reply)
            return Outcome(
                [], f"the service asks us to wait {wait_ms / SECOND_MS:.0f} seconds", wait_ms
            )
        if reply.status in (204, 304):  # It has nothing new.
            return Outcome([])
        if reply.status != 200:
            advice = f"; check {self._variable} and its quota" * (reply.status in (401, 403))
            return Outcome([], f"the service answered with the status {reply.status}{advice}")
        return await asyncio.to_thread(self._read, reply.body, target, self._clock())

    def _wait_ms(self, reply: Reply) -> int:
        stated = reply.headers.get("Retry-After", "").strip()
        try:
            if stated.isdecimal():
                return min(int(stated) * SECOND_MS, DAY_MS)
            until_ms = math.ceil(parsedate_to_datetime(stated).timestamp() * SECOND_MS)
            return min(max(until_ms - self._clock(), 0), DAY_MS)
        except (ValueError, OverflowError):
            return round(self._poller.every * SECOND_MS)

    def _read(self, body: bytes, target: str | None, now_ms: int) -> Outcome:
        items, reasons, codes, usable = list[Item](), Counter[str](), set[str](), 0
        reader, defaults = Reader(CONGESTION, self._settings), {"segment": target} if target else {}
        try:
            for batch in reader.reply(
                body, now_ms, defaults | {"time": now_ms}, _MOST_UNPACKED_BYTES
            ):
                items += reader.items(batch.columns)
                reasons, usable = reasons + batch.reasons, usable + len(batch.rows)
                codes |= {own.detail for own in batch.origins.refusals if own.detail}
                if len(items) > _MOST_SAMPLES:
                    return Outcome([], f"the reply has over {_MOST_SAMPLES:,} samples")
        except InputError as error:
            reasons[getattr(error, "reason", "not_json")] += 1
        if codes:
            return self._failure(min(codes))
        # A reply that lists several roads names them itself.
        items = [items[0] | defaults] if len(items) == 1 else items
        faults = ", ".join(reason for reason in reasons if reason not in ROUTINE)
        if usable or (reasons and not faults and "other_event" not in reasons):
            return Outcome(items, f"part of the reply is not usable ({faults})" if faults else None)
        return Outcome(
            [],
            f"the reply has no usable sample ({', '.join(reasons) or 'it is empty'}); see [feeds]",
        )

    def _failure(self, code: str) -> Outcome:
        service, number = code.split()
        for words, (*codes, wait_ms) in _FAILURES.items():
            if any({service, number} <= set(str(own).split()) for own in codes):
                pause = f", so we wait {wait_ms // MINUTE_MS} min" * bool(wait_ms)
                return Outcome([], f"the service says {number}: {words}{pause}", wait_ms)
        if code == "amap 10000":
            return Outcome([], "the reply lists no roads; Amap needs extensions=all")
        return Outcome([], f"the service says {number}; check {self._variable} and its rights")
