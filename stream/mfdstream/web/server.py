"""The routes, who may use which, and the server that listens on --port."""

import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler

from mfdstream.config.kinds import KINDS, READS
from mfdstream.config.security import CLOSED, WEBHOOK_TOKEN_VARIABLE, Tokens, is_closed
from mfdstream.errors import ServiceError
from mfdstream.web import page, viid
from mfdstream.web.access import Guard, RefusedError
from mfdstream.web.api import Api
from mfdstream.web.metrics import Metrics
from mfdstream.web.site_view import SiteView
from mfdstream.web.webhooks import Webhooks

_WEBHOOKS, _DAHUA = "/webhooks/", "/NotificationInfo/"
_PROBES = ("/healthz", "/readyz")
_SERIES = ("region", "window")
_PARAMETERS: dict[str, tuple[str, ...]] = {
    "/": (*_SERIES, "hours"),
    **dict.fromkeys(["/api/latest", "/api/events", "/api/status"], _SERIES),
    **dict.fromkeys(
        ["/api/history", "/api/history.csv", "/api/forecast-error"], (*_SERIES, "from", "to")
    ),
    "/api/roads": ("region", "limit"),
    "/api/positions": ("region",),
    "/metrics": (),
}
_STOP_SECONDS = 2


def application(view: SiteView, tokens: Tokens) -> web.Application:
    settings, clock = view.settings, view.clock
    senders, readers = Guard(tokens.webhook or b"", clock), Guard(tokens.http or b"", clock)
    webhooks, api = Webhooks(settings, clock), Api(view)
    devices = viid.Viid(settings, webhooks, senders, clock)

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.path.startswith((_WEBHOOKS, viid.PREFIX, _DAHUA)):
                if not tokens.webhook:
                    raise RefusedError(
                        404, f"webhooks are off until {WEBHOOK_TOKEN_VARIABLE} is set"
                    )
                is_device = request.path.startswith(viid.PREFIX)
                if not (await devices.admits(request) if is_device else senders.admits(request)):
                    return senders.challenge(request, digest=True)
            elif request.path not in _PROBES:
                if is_closed(settings, tokens):
                    raise RefusedError(403, CLOSED)
                if tokens.http and not readers.admits(request):
                    # A browser would ask for the password again whenever a Digest nonce ran out.
                    return readers.challenge(request, digest=False)
                _require_known_parameters(request)
            return await handler(request)
        except RefusedError as error:
            return error.response

    async def take(request: web.Request) -> web.Response:
        _, outcome = await webhooks.take(request, KINDS[request.match_info["kind"]])
        return web.json_response(outcome)

    async def answer_dahua(request: web.Request) -> web.Response:
        """With any other answer, a camera sends the same again."""
        if request.match_info["call"] == "TollgateInfo":
            await webhooks.take(request, READS)
        return web.json_response({"Result": True})

    async def health(request: web.Request) -> web.Response:
        return _verdict(not view.worker_status.stuck, "the processing loop is stuck")

    async def readiness(request: web.Request) -> web.Response:
        # Anyone may ask, so the servers' addresses stay in the log.
        return _verdict(view.ready, "not ready; the worker's log says what it waits for")

    app = web.Application(middlewares=[guarded])
    app.add_routes([*page.ROUTES, *api.routes, web.get("/metrics", Metrics(view).scrape)])
    app.add_routes([web.get("/healthz", health), web.get("/readyz", readiness)])
    app.add_routes([web.post(_WEBHOOKS + "{kind:reads|congestion}", take), *devices.routes])
    app.add_routes([web.post(_DAHUA + "{call:TollgateInfo|KeepAlive|DeviceInfo}", answer_dahua)])
    app.on_response_prepare.append(_add_security_headers)
    app.on_shutdown.append(api.close)
    app.on_cleanup.append(lambda app: webhooks.close())
    app.on_cleanup.append(lambda app: devices.sessions.close())
    return app


@asynccontextmanager
async def serving(app: web.Application, host: str, port: int) -> AsyncIterator[str]:
    """Yield the URL. Raises `ServiceError`."""
    # aiohttp's logs quote URLs and broken requests, which may hold a token or a plate.
    silent = logging.Logger("aiohttp", logging.CRITICAL + 1)
    runner = web.AppRunner(app, access_log=None, logger=silent, shutdown_timeout=_STOP_SECONDS)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            why = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise ServiceError(f"cannot listen on {host}:{port}: {why}") from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


def _require_known_parameters(request: web.Request) -> None:
    """One that was passed over would give an answer to another question. Raises `RefusedError`."""
    if (own := _PARAMETERS.get(request.path)) is None:
        return
    for name in request.query:
        if name not in (*own, "token"):
            takes = ", ".join(own) or "none"
            raise RefusedError(400, f"{request.path} has no parameter {name!r}; it takes {takes}")
        if name not in _SERIES and len(request.query.getall(name)) > 1:
            raise RefusedError(400, f"give {name} only once")


def _verdict(good: bool, otherwise: str) -> web.Response:
    return web.Response(status=200 if good else 503, text=f"{'ok' if good else otherwise}\n")


async def _add_security_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update({"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"})
