"""The routes and answers that GA/T 1400 devices and platforms expect."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from typing import Any

from aiohttp import web
from redis.asyncio import Redis
from redis.exceptions import RedisError

from mfdstream.config.kinds import READS
from mfdstream.config.settings import Settings
from mfdstream.inputs.fields.columns import as_text
from mfdstream.inputs.mapping.paths import each
from mfdstream.runtime.clock import Clock
from mfdstream.services.redis_client import connect
from mfdstream.web.access import Guard
from mfdstream.web.webhooks import Webhooks
from mfdvd.model import MOST_NAMES
from mfdvd.timebase import MINUTE_MS, local_time

PREFIX = "/VIID/"
_IDS = {
    "MotorVehicles": "MotorVehicleListObject.MotorVehicleObject[].MotorVehicleID",
    "SubscribeNotifications": "SubscribeNotificationListObject.SubscribeNotificationObject[]"
    ".NotificationID",
}
_TYPE = "application/VIID+JSON"


class Viid:
    """A device gives the password only as it registers. Then it is known by its id and address."""

    def __init__(self, settings: Settings, webhooks: Webhooks, guard: Guard, clock: Clock) -> None:
        self._zone, self._webhooks, self._guard, self._clock = settings.zone, webhooks, guard, clock
        self.sessions = DeviceSessions(settings, clock)

    async def admits(self, request: web.Request) -> bool:
        device = _device(request)
        may_be_known = bool(device[0]) and not request.path.endswith("/Register")
        if not (
            self._guard.admits(request) or (may_be_known and await self.sessions.is_open(device))
        ):
            return False
        if device[0]:
            await self.sessions.note(device, ends=request.path.endswith("/UnRegister"))
        return True

    @property
    def routes(self) -> list[web.RouteDef]:
        return [
            web.post(PREFIX + "{list:MotorVehicles|SubscribeNotifications}", self._vehicles),
            web.post(PREFIX + "System/{call:Register|Keepalive|UnRegister}", self._session),
        ]

    async def _vehicles(self, request: web.Request) -> web.Response:
        documents, _ = await self._webhooks.take(request, READS)
        path = {"id": _IDS[request.match_info["list"]]}
        ids = [as_text(found["id"]) for item in documents for found in each(item, path)]
        statuses = [self._status(request, one) for one in ids or [""]]
        answer = {"ResponseStatusListObject": {"ResponseStatusObject": statuses}}
        return web.json_response(answer, content_type=_TYPE)

    async def _session(self, request: web.Request) -> web.Response:
        answer = {"ResponseStatusObject": self._status(request, _device(request)[0])}
        return web.json_response(answer, content_type=_TYPE)

    def _status(self, request: web.Request, about: str) -> dict[str, object]:
        now = local_time(self._clock(), self._zone)
        return {
            "RequestURL": request.path,
            "StatusCode": 0,
            "StatusString": "OK",
            "Id": about,
            "LocalTime": f"{now:%Y%m%d%H%M%S}",
        }


def _device(request: web.Request) -> tuple[str, ...]:
    """Behind a proxy, every device has the proxy's address, and its own is in a header."""
    forwarded = ",".join(request.headers.getall("X-Forwarded-For", ()))
    return request.headers.get("User-Identify", "")[:64], request.remote or "", forwarded[-100:]


# When each GA/T 1400 device was last heard, so that any worker admits one that registered.
#
# They are shared through Redis. While that is down, each worker goes by those that it has seen.

Device = tuple[str, ...]

_SESSION_MS = 10 * MINUTE_MS
_REDIS_SECONDS, _REST_MS = 1, 5000
# redis-py's pool fails a command that finds its connections taken, so the rest wait here.
_MOST_AT_ONCE = 16


class DeviceSessions:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._settings, self._clock = settings, clock
        # Oldest first.
        self._last_seen_ms: dict[Device, int] = {}
        self._stack = AsyncExitStack()
        self._redis: Redis | None = None
        self._next_try_ms, self._turn = 0, asyncio.Semaphore(_MOST_AT_ONCE)

    async def is_open(self, device: Device) -> bool:
        seen_ms = await self._shared(lambda redis: redis.get(self._key(device)))
        if seen_ms is None:
            seen_ms = self._last_seen_ms.get(device, 0)
        return self._clock() - int(seen_ms) < _SESSION_MS

    async def note(self, device: Device, *, ends: bool) -> None:
        self._last_seen_ms.pop(device, None)
        seen_ms = self._last_seen_ms[device] = 0 if ends else self._clock()
        if len(self._last_seen_ms) > MOST_NAMES:
            del self._last_seen_ms[next(iter(self._last_seen_ms))]
        await self._shared(lambda redis: redis.set(self._key(device), seen_ms, px=_SESSION_MS))

    async def close(self) -> None:
        await self._stack.aclose()

    def _key(self, device: Device) -> str:
        digest = hashlib.sha256(ascii(device).encode()).hexdigest()[:32]
        return f"{self._settings.name}:device:{digest}"

    async def _shared(self, command: Callable[[Redis], Awaitable[Any]]) -> Any:
        async with self._turn:
            if not self._settings.redis or self._clock() < self._next_try_ms:
                return None
            try:
                async with asyncio.timeout(_REDIS_SECONDS):
                    self._redis = self._redis or await self._stack.enter_async_context(
                        connect(self._settings)
                    )
                    return await command(self._redis)
            except (RedisError, TimeoutError):
                self._next_try_ms = self._clock() + _REST_MS
                return None
