"""One worker: the agents, and the closer while this worker has the first partition of reads."""

import asyncio
import gc
import logging
from collections.abc import Mapping
from contextlib import AsyncExitStack, suppress
from functools import partial

from redis.asyncio import Redis
from redis.exceptions import RedisError

from mfdstream.config.settings import Settings
from mfdstream.errors import RestartError, ServiceError
from mfdstream.runtime.clock import steady_ms, wall_ms
from mfdstream.runtime.tasks import until_first_ends
from mfdstream.services.adapter.faust_app import Batch, BatchApp
from mfdstream.services.kafka import Kafka, Partition
from mfdstream.services.published import published_models
from mfdstream.services.redis_client import connect, explain, is_refusal
from mfdstream.worker.closing.closer import Closer
from mfdstream.worker.closing.step_log import tell_models
from mfdstream.worker.health.monitor import EVERY_SECONDS, Monitor
from mfdstream.worker.health.other_sites import client_id, require_no_other_site
from mfdstream.worker.health.retries import Retrier
from mfdstream.worker.health.status import WorkerStatus
from mfdstream.worker.intake.agents import Agents
from mfdstream.worker.migration import Migration
from mfdstream.worker.next_close import NextClose
from mfdstream.worker.state.keyspace import basis_of
from mfdstream.worker.state.store import Store
from mfdvd.model import Model
from mfdvd.output.advice import Signposts
from mfdvd.timebase import SECOND_MS

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_SUMMARY_SECONDS = 1
_RESTART_SECONDS = 1
_NO_SIGNPOSTS = Signposts()


async def run_worker(
    settings: Settings,
    plate_key: bytes,
    models: Mapping[str, Model],
    worker_status: WorkerStatus,
    signposts: Signposts = _NO_SIGNPOSTS,
    *,
    waits: bool,
) -> None:
    """Run until cancelled. `models` serve the regions for which none is published.

    If the worker `waits`, it outlasts outages. A Redis that answers must be fit for use, though.
    """
    async with connect(settings) as redis:
        retrier = Retrier(redis, worker_status, steady_ms, waits=waits)
        await retrier.until_done(partial(_check_redis_login, redis))
        await Store(redis, settings.name, plate_key).require_no_eviction()
        while True:
            try:
                await _session(
                    settings, redis, plate_key, models, retrier, worker_status, signposts
                )
            except RestartError as error:
                if not waits:
                    raise
                worker_status.started = False
                log.warning("starting over: %s", error)
                await asyncio.sleep(_RESTART_SECONDS)


async def _check_redis_login(redis: Redis) -> None:
    try:
        await redis.ping()
    except RedisError as error:
        if is_refusal(error):
            raise ServiceError(explain(redis, error)) from error
        raise


async def _session(
    settings: Settings,
    redis: Redis,
    plate_key: bytes,
    models: Mapping[str, Model],
    retrier: Retrier,
    worker_status: WorkerStatus,
    signposts: Signposts,
) -> None:
    async with AsyncExitStack() as stack:
        kafka = await retrier.until_done(lambda: stack.enter_async_context(Kafka(settings)))
        store = Store(redis, settings.name, plate_key)

        require_alone = partial(require_no_other_site, settings, kafka, store, steady_ms)

        async def prepare() -> Migration:
            await require_alone()
            await store.open(basis := basis_of(settings, await kafka.cluster_id()))
            await kafka.create_missing([*settings.topics.inputs, settings.topics.ratios])
            await kafka.keep_models()
            tell_models(settings, models, await published_models(settings, kafka))
            return Migration(settings, store, basis, kafka, wall_ms)

        migration = await retrier.until_done(prepare)
        while await retrier.until_done(migration.advance):
            pass
        next_close = NextClose(settings.step_ms, settings.grace_ms, steady_ms)
        app = BatchApp(settings, client_id(settings, store.id), next_close.rest_ms)
        agents = Agents(settings, store, kafka, app, wall_ms, next_close)
        await retrier.until_done(agents.open)
        monitor = Monitor(settings, store, kafka, app, agents, worker_status, steady_ms)

        first_partition = Partition(settings.topics.reads, 0)

        closing = asyncio.Lock()

        async def handle(batch: Batch) -> None:
            # Else a batch would run in each of the closer's waits, and a backlog would fill Redis.
            async with closing:
                pass
            await retrier.until_done(partial(agents.handle, batch))

        async def close_steps() -> None:
            log.info("this worker closes the windows")
            closer = Closer(
                settings,
                store,
                kafka,
                models,
                steady_ms,
                closing,
                agents.inputs.partitions,
                signposts,
            )
            while app.owns(first_partition):
                agents.closer_has_work.clear()
                if not await retrier.until_done(closer.turn):
                    # Other workers' partitions give no sign here, so it also looks by itself.
                    with suppress(TimeoutError):
                        async with asyncio.timeout(next_close.rest_ms() / SECOND_MS):
                            await agents.closer_has_work.wait()
            log.info("this worker no longer closes the windows")

        async def close_when_chosen() -> None:
            while True:
                if app.owns(first_partition):
                    # Two sites that start together find each other only once both have joined.
                    await retrier.until_done(require_alone)
                    await close_steps()
                await asyncio.sleep(_POLL_SECONDS)

        async def check_health() -> None:
            while True:
                await asyncio.sleep(EVERY_SECONDS)
                await retrier.until_done(monitor.round)
                worker_status.started = True

        for topic in settings.topics.inputs:
            app.agent(topic, handle)
        # What exists by now stays, so the collector need not walk it again and again.
        gc.freeze()
        log.info("reading %s from Kafka at %s", settings.topics.reads, settings.broker)
        try:
            await until_first_ends(app.run(), close_when_chosen(), check_health())
        except asyncio.CancelledError:
            await _summarise(store)
            raise
        except RestartError as error:
            if app.left_running:
                raise ServiceError(f"{error}; the Kafka consumer would not stop") from error
            raise
        finally:
            gc.unfreeze()


async def _summarise(store: Store) -> None:
    with suppress(RedisError, TimeoutError):
        counts = await asyncio.wait_for(store.counts(), _SUMMARY_SECONDS)
        totals = ", ".join(f"{name} {count:,}" for name, count in counts.items())
        log.info("stopped; all workers so far: %s", totals or "no input")
