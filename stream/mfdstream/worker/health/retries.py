"""Wait out the servers' outages, and never in silence."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from redis.asyncio import Redis
from redis.exceptions import RedisError

from mfdstream.errors import OutageError
from mfdstream.runtime.clock import Clock, Throttle
from mfdstream.services.redis_client import explain
from mfdstream.worker.health.status import WorkerStatus

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_REPEAT_MS = 30_000
_Result = TypeVar("_Result")


class Retrier:
    """Without `waits`, an outage is an error like any other."""

    def __init__(
        self, redis: Redis, worker_status: WorkerStatus, clock: Clock, *, waits: bool
    ) -> None:
        self._redis, self._worker_status, self._clock, self._waits = (
            redis,
            worker_status,
            clock,
            waits,
        )
        self._throttle = Throttle(clock, _REPEAT_MS)

    async def until_done(self, attempt: Callable[[], Awaitable[_Result]]) -> _Result:
        """`attempt` must be safe to repeat, from any point at which it failed."""
        ticket, outages = object(), self._worker_status.outages
        try:
            while True:
                try:
                    with self._worker_status.attempting():
                        result = await attempt()
                    break
                except (OutageError, RedisError) as error:
                    if not self._waits:
                        raise
                    outages[ticket] = await self._note(error)
                await asyncio.sleep(_RETRY_SECONDS)
        finally:
            waited = outages.pop(ticket, None)
        if waited and not outages:
            self._throttle = Throttle(self._clock, _REPEAT_MS)
            log.info("resumed")
        return result

    async def _note(self, error: OutageError | RedisError) -> str:
        reason = str(error)
        if isinstance(error, RedisError):
            reason = explain(self._redis, error)
            # After a failover, an open connection would still lead to the old server.
            await self._redis.connection_pool.disconnect(inuse_connections=False)
        if self._throttle.due(reason):
            log.warning("paused, and trying again: %s", reason)
        return reason
