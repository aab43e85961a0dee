"""A stand-in for the documented congestion services, with the errors that each documents."""

import re
import tomllib
from contextlib import asynccontextmanager
from pathlib import Path
from types import SimpleNamespace

from aiohttp import web

from mfdstream.services.embedded import LOOPBACK
from mfdstream.web.server import serving
from rig import datex
from rig.vendors import SAMPLES

KEY = "hunter2/+&"
_PAGE = Path(__file__).parents[2] / "docs/feeds.md"
# Where each wants its key, and its answer to a wrong one. Some quote the key.
_SERVICES = {
    "flowSegmentData": ("tomtom", "key", 403, "<h1>Developer Inactive</h1>"),
    "v7/flow": (
        "here",
        "apiKey",
        401,
        '{"error": "Unauthorized", "error_description": "KEY is invalid"}',
    ),
    "v3/traffic": (
        "amap",
        "key",
        200,
        '{"status": "0", "info": "INVALID_USER_KEY", "infocode": "10001"}',
    ),
    "datex": ("datex", None, 401, "KEY"),
    "computeRoutes": ("google", None, 400, "KEY"),
}


def documented_pollers(url):
    """The config on the docs' page, with this address in the place of each service's."""
    (text,) = re.findall(r"```toml\n(\[pollers.*?)```", _PAGE.read_text(), re.DOTALL)
    return tomllib.loads(re.sub(r"https://[^/]+", url, text))["pollers"]


@asynccontextmanager
async def congestion_services():
    """Yield its `url` and the `requests` so far. `answer`, if set, takes the place of its own."""
    mock = SimpleNamespace(requests=[], answer=None)

    async def serve(request):
        mock.requests.append(request)
        if mock.answer:
            return await mock.answer(request)
        name, place, status, refusal = next(
            own for p, own in _SERVICES.items() if p in request.path
        )
        headers = request.headers
        bearer = headers.get("Authorization", "").removeprefix("Bearer ")
        key = request.query[place] if place else headers.get("X-Goog-Api-Key", bearer)
        if name == "google" and "staticDuration" not in headers.get("X-Goog-FieldMask", ""):
            return web.Response(status=400)
        if key != KEY:
            return web.Response(status=status, text=refusal.replace("KEY is", f"{key} is"))
        return web.Response(body=datex.ELABORATED if name == "datex" else SAMPLES[name].payloads[0])

    app = web.Application()
    app.add_routes([web.route("*", "/{path:.*}", serve)])
    async with serving(app, LOOPBACK, 0) as mock.url:
        yield mock
