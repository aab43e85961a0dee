"""One worker: the agents, and the closer while this worker has the first partition of reads."""

import asyncio
import gc
import hashlib
import logging
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress

import orjson
from redis.asyncio import Redis
from redis.exceptions import AuthenticationError, RedisError
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import TimeoutError as RedisTimeoutError

from mfdstream.clock import steady_ms, wall_ms
from mfdstream.errors import InputError, ServiceError
from mfdstream.kafka import Kafka, Partition
from mfdstream.settings import Settings
from mfdstream.tasks import until_first_ends
from mfdstream.worker.agents import Agents
from mfdstream.worker.batches import BatchApp
from mfdstream.worker.closer import Closer
from mfdstream.worker.pseudonyms import Pseudonyms
from mfdstream.worker.store import Store
from mfdvd.model import Model

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.05
_SUMMARY_SECONDS = 1
_COLLECT_AFTER_OBJECTS = 200_000


async def run_worker(settings: Settings, plate_key: bytes, models: Mapping[str, Model]) -> None:
    """Run until cancelled. `models` serve the regions for which none is published."""
    async with _connect(settings) as redis, Kafka(settings) as kafka:
        store = Store(redis, settings.name, Pseudonyms(plate_key))
        await store.open(basis_of(settings, await kafka.cluster_id()))
        await kafka.create_missing(settings.topics.model_dump().values())

        app = BatchApp(settings)
        for topic, handle in Agents(settings, store, kafka, app, wall_ms).handlers.items():
            app.agent(topic, handle)

        async def close_steps() -> None:
            closer = None
            while True:
                if app.owns(Partition(settings.topics.reads, 0)):
                    closer = closer or Closer(settings, store, kafka, models, steady_ms)
                else:
                    closer = None
                if not (closer and await closer.turn()):
                    await asyncio.sleep(_POLL_SECONDS)

        # A batch is many objects without cycles, which the collector would walk again and again.
        gc.freeze()
        gc.set_threshold(_COLLECT_AFTER_OBJECTS)
        log.info("reading %s from Kafka at %s", settings.topics.reads, settings.broker)
        try:
            await until_first_ends(app.run(), close_steps())
        except asyncio.CancelledError:
            await _summarise(store)
            raise


def basis_of(settings: Settings, cluster_id: str) -> dict[str, object]:
    """What the stored state depends on, under the names that a refusal shows."""
    layout, topics = settings.layout, settings.topics
    regions = [
        (
            region.name,
            *(None if ids is None else sorted(ids) for ids in (region.cameras, region.segments)),
        )
        for region in layout.regions
    ]
    return {
        "Kafka cluster": cluster_id,
        "step": settings.step,
        "list of windows": list(layout.window_minutes),
        "set of regions": hashlib.sha256(orjson.dumps(regions)).hexdigest(),
        "status table": settings.status_table,
        "set of input topics": [topics.reads, topics.congestion, topics.models],
    }


@asynccontextmanager
async def _connect(settings: Settings) -> AsyncIterator[Redis]:
    """Errors name the server by host and port, because its URL may hold a password."""
    try:
        redis = Redis.from_url(settings.redis or "", socket_timeout=30, socket_connect_timeout=5)
    except ValueError:
        raise InputError("--redis must be a URL like redis://127.0.0.1:6379/0") from None
    given = redis.connection_pool.connection_kwargs
    where = given.get("path") or f"{given.get('host', 'localhost')}:{given.get('port', 6379)}"
    try:
        async with redis:
            await redis.ping()
            yield redis
    except AuthenticationError as error:
        raise ServiceError(f"Redis at {where} refused the user name or password") from error
    except (RedisConnectionError, RedisTimeoutError) as error:
        raise ServiceError(f"cannot reach Redis at {where}") from error
    except RedisError as error:
        raise ServiceError(f"Redis at {where} failed: {error}") from error


async def _summarise(store: Store) -> None:
    with suppress(RedisError, TimeoutError):
        counts = await asyncio.wait_for(store.counts(), _SUMMARY_SECONDS)
        totals = ", ".join(f"{name} {count:,}" for name, count in counts.items())
        log.info("stopped; all workers so far: %s", totals or "no input")
