"""The machine's own Redis server, which is what a city would run, or else the demo's."""

import shutil
from contextlib import contextmanager

from mfdstream import embedded
from mfdstream.embedded import LOOPBACK, free_port, server


def installed_redis():
    return shutil.which("redis-server") or shutil.which("valkey-server")


def redis_binary():
    return installed_redis() or embedded.redis_binary()


@contextmanager
def redis_server(folder, *options, port=None):
    """Yield a URL. The server comes up with whatever was last saved in the folder."""
    port = port or free_port()
    command = [redis_binary(), "--bind", LOOPBACK, "--port", str(port), "--save", ""]
    with server("Redis", [*command, "--dir", folder, *options], port):
        yield f"redis://{LOOPBACK}:{port}"
