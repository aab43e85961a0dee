"""A Redis server that can be killed and frozen, behind a proxy that can cut a write short."""

import asyncio
import os
import signal
from contextlib import ExitStack, asynccontextmanager, suppress

from redis import Redis

from mfdstream.services.embedded import LOOPBACK, free_port
from rig.redis_server import redis_server


class FrailRedis:
    def __init__(self, folder):
        self._folder, self._port = folder, free_port()
        self._running = ExitStack()
        self.admin = Redis(LOOPBACK, self._port)
        self.url = None
        # What to do to the next writes of reads: cut the "request", or the "reply".
        self.cuts = []

    def start(self):
        """It comes up with whatever was last saved."""
        self._running.enter_context(redis_server(self._folder, port=self._port))

    def kill(self):
        self._running.close()

    def freeze(self):
        """Return the function that thaws it."""
        pid = self.admin.info()["process_id"]
        os.kill(pid, signal.SIGSTOP)
        return lambda: os.kill(pid, signal.SIGCONT)

    async def relay(self, from_client, to_client):
        with ExitStack() as stack, suppress(OSError):
            stack.callback(to_client.close)
            from_server, to_server = await asyncio.open_connection(LOOPBACK, self._port)
            stack.callback(to_server.close)
            replies = asyncio.create_task(_copy(from_server, to_client))
            stack.callback(replies.cancel)
            deaf = False
            while data := await from_client.read(1 << 20):
                if self.cuts and not deaf and b"EVAL" in data and b":batches:" in data:
                    if self.cuts.pop() == "request":
                        to_server.write(data[: len(data) // 2])
                        return
                    deaf = True
                    replies.cancel()
                    unheard = asyncio.create_task(from_server.read(1))
                    unheard.add_done_callback(lambda _: to_client.close())
                to_server.write(data)
                await to_server.drain()


async def _copy(source, sink):
    with suppress(OSError):
        while data := await source.read(1 << 20):
            sink.write(data)
            await sink.drain()
    sink.close()


@asynccontextmanager
async def frail_redis(folder):
    redis = FrailRedis(folder)
    proxy = await asyncio.start_server(redis.relay, LOOPBACK, 0, limit=1 << 20)
    redis.url = f"redis://{LOOPBACK}:{proxy.sockets[0].getsockname()[1]}"
    try:
        redis.start()
        yield redis
    finally:
        proxy.close()
        redis.kill()
