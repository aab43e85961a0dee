"""The routes and the answer that Dahua's cameras expect of a server for their pushes."""

from aiohttp import web

from mfdstream.config.kinds import READS
from mfdstream.web.webhooks import Webhooks

PREFIX = "/NotificationInfo/"


def routes(webhooks: Webhooks) -> list[web.RouteDef]:
    async def acknowledge(request: web.Request) -> web.Response:
        """With any other answer, a camera sends the same again."""
        return web.json_response({"Result": True})

    async def take(request: web.Request) -> web.Response:
        await webhooks.take(request, READS)
        return await acknowledge(request)

    return [
        web.post(PREFIX + "TollgateInfo", take),
        web.post(PREFIX + "{call:KeepAlive|DeviceInfo}", acknowledge),
    ]
