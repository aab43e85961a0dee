"""Connect to Redis, and put its failures in words. Its URL is never shown."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from redis import exceptions
from redis.asyncio import Redis

from mfdstream.config.security import redis_options
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError, ServiceError


@asynccontextmanager
async def connect(settings: Settings) -> AsyncIterator[Redis]:
    """A `RedisError` that gets out becomes a `ServiceError`."""
    url, options = settings.redis or "", redis_options(settings)
    try:
        if "@" in url and "@" in "".join(urlsplit(url)[2:]):
            raise ValueError  # Part of the password would be taken for the host.
        redis = Redis.from_url(url, socket_timeout=10, socket_connect_timeout=5, **options)
    except ValueError:
        raise InputError(
            "--redis must be a URL like redis://127.0.0.1:6379/0, with any password percent-encoded"
        ) from None
    if url.startswith("rediss://"):  # Set last, so that the URL's query cannot turn them off.
        checks = {"ssl_cert_reqs": "required", "ssl_check_hostname": True}
        redis.connection_pool.connection_kwargs.update(checks)
    try:
        async with redis:
            await redis.ping()
            yield redis
    except exceptions.RedisError as error:
        raise ServiceError(explain(redis, error)) from error


def explain(redis: Redis, error: exceptions.RedisError) -> str:
    given = redis.connection_pool.connection_kwargs
    where = given.get("path") or f"{given.get('host', 'localhost')}:{given.get('port', 6379)}"
    if isinstance(error, exceptions.AuthenticationError):
        return f"Redis at {where} refused the user name or password"
    if isinstance(error, exceptions.BusyLoadingError):
        return f"Redis at {where} is loading its data"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return (
            f"the certificate of Redis at {where} is not trusted for that name; check redis_ca_file"
        )
    if isinstance(error, exceptions.ConnectionError | exceptions.TimeoutError):
        return f"cannot reach Redis at {where}"
    if "maxmemory" in str(error):
        return f"Redis at {where} is out of memory; raise its maxmemory"
    return f"Redis at {where} failed: {error}"
