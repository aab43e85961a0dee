"""Wait out the servers' outages, and never in silence."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from redis.asyncio import Redis
from redis.exceptions import RedisError

from mfdstream.clock import Clock
from mfdstream.errors import OutageError
from mfdstream.worker.redis_client import explain

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_REPEAT_MS = 30_000
_Result = TypeVar("_Result")


class Patience:
    """Without `waits`, an outage is an error like any other."""

    def __init__(self, redis: Redis, clock: Clock, *, waits: bool) -> None:
        self._redis, self._clock, self._waits = redis, clock, waits
        self.started = False
        self._reasons: dict[object, str] = {}
        self._said_at_ms: dict[str, int] = {}

    @property
    def trouble(self) -> str | None:
        return next(iter(self._reasons.values()), None if self.started else "starting")

    async def until_done(self, attempt: Callable[[], Awaitable[_Result]]) -> _Result:
        """`attempt` must be safe to repeat, from any point at which it failed."""
        ticket = object()
        try:
            while True:
                try:
                    result = await attempt()
                    break
                except (OutageError, RedisError) as error:
                    if not self._waits:
                        raise
                    self._reasons[ticket] = await self._note(error)
                await asyncio.sleep(_RETRY_SECONDS)
        finally:
            waited = self._reasons.pop(ticket, None)
        if waited and not self._reasons:
            self._said_at_ms.clear()
            log.info("resumed")
        return result

    async def _note(self, error: OutageError | RedisError) -> str:
        reason, now_ms = str(error), self._clock()
        if isinstance(error, RedisError):
            reason = explain(self._redis, error)
            # After a failover, an open connection would still lead to the old server.
            await self._redis.connection_pool.disconnect(inuse_connections=False)
        if now_ms - self._said_at_ms.get(reason, now_ms - _REPEAT_MS) >= _REPEAT_MS:
            self._said_at_ms[reason] = now_ms
            log.warning("paused, and trying again: %s", reason)
        return reason
