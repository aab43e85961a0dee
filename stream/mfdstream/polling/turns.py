"""Whose turn it is to ask: each target once in each interval, however many workers there are.

All workers follow one timetable, which begins when the first of them did. For each entry, the one
that first makes a key in Redis asks. One that dies at that moment costs a sample, never a second
request.
"""

from redis.asyncio import Redis

from mfdvd.timebase import HOUR_MS


class Turns:
    """Its methods raise `RedisError`. Turn `n` is that of target `n % targets`."""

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
