"""The machine's own Redis server, which is what a city would run, or else the demo's."""

import shutil
from contextlib import contextmanager, suppress

from mfdstream.services import embedded
from mfdstream.services.embedded import LOOPBACK, free_port, server
from rig.environments import ROOT


def installed_redis():
    if found := shutil.which("redis-server") or shutil.which("valkey-server"):
        return found
    if not (checker := shutil.which("redis-check-rdb")):
        return None
    # In Debian's redis-tools this is the server, if it is called by the server's name.
    link = ROOT / ".cache/redis-server"
    link.parent.mkdir(exist_ok=True)
    with suppress(FileExistsError):
        link.symlink_to(checker)
    return str(link)


def redis_binary():
    return installed_redis() or embedded.redis_binary()


@contextmanager
def redis_server(folder, *options, port=None):
    """Yield a URL. The server comes up with whatever was last saved in the folder."""
    port = port or free_port()
    command = [redis_binary(), "--bind", LOOPBACK, "--port", str(port), "--save", ""]
    with server("Redis", [*command, "--dir", folder, *options], port):
        yield f"redis://{LOOPBACK}:{port}"
