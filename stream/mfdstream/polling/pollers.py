"""Keep to each poller's timetable."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from functools import partial

from redis.asyncio import Redis
from redis.exceptions import RedisError

from mfdstream.config.kinds import CONGESTION
from mfdstream.config.settings import Settings
from mfdstream.errors import ServiceError
from mfdstream.inputs.fields.columns import Item
from mfdstream.polling.service import Service
from mfdstream.polling.turns import Turns
from mfdstream.runtime.clock import Clock, Throttle
from mfdstream.runtime.tasks import until_first_ends
from mfdstream.services.redis_client import connect
from mfdstream.worker.intake.input_writer import InputWriter
from mfdvd.timebase import DAY_MS, MINUTE_MS, SECOND_MS

log = logging.getLogger(__name__)

Put = Callable[[list[Item]], Awaitable[None]]

# Turns that are older than this are left out, or a worker that was held up would ask in a burst.
_MOST_BEHIND_MS = 500
_LONGEST_SLEEP_SECONDS = 1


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
