"""The whole pipeline in one process, on embedded services: for `replay --via-kafka` and `demo`."""

import asyncio
import logging
import secrets
import sys
from collections.abc import Awaitable, Callable, Mapping

import orjson

from mfdstream.cli.publish import put_model
from mfdstream.cli.send import Sender
from mfdstream.config.settings import Settings
from mfdstream.inputs.files.histories import SpooledCongestion, SpooledReads
from mfdstream.runtime.clock import steady_ms
from mfdstream.runtime.tasks import Job, until_first_ends
from mfdstream.runtime.terminal import progress
from mfdstream.services.embedded import with_services
from mfdstream.services.kafka import Kafka
from mfdstream.worker.health.status import WorkerStatus
from mfdstream.worker.run import run_worker
from mfdvd.model import Model
from mfdvd.output.message import Message
from mfdvd.timebase import rfc3339, step_end

log = logging.getLogger(__name__)

_NEVER_SECONDS = 1e8


async def through_worker(
    settings: Settings,
    models: Mapping[str, Model],
    feed: Callable[[Sender], Awaitable[None]],
    last_read_ms: int,
    on_message: Callable[[Message], None],
    worker_status: WorkerStatus,
    *beside: Callable[[Settings], Job],
) -> None:
    """Publish the models, let `feed` send the input, and return after the last message.

    The jobs `beside` the worker get the settings that reach the embedded services.
    """
    layout = settings.layout
    last = (layout.regions[-1].name, layout.window_minutes[-1])
    last_end = rfc3339(step_end(last_read_ms, layout.step_ms))

    # We are the only producer, and end with final markers, so a pause is never a silence.
    alone = {"broker": None, "redis": None, "idle": _NEVER_SECONDS}
    with with_services(settings.model_copy(update=alone)) as embedded:
        async with Kafka(embedded) as kafka:
            await kafka.create_missing(embedded.topics.model_dump().values())

            async def send_all() -> None:
                for model in models.values():
                    await put_model(kafka, embedded, model)
                sender = await Sender.open(kafka, embedded)
                await feed(sender)
                await sender.finish(last_read_ms)
                await asyncio.Event().wait()

            async def receive_all() -> None:
                async with kafka.follow(embedded.topics.ratios, from_start=True) as fetches:
                    async for values in fetches:
                        for message in map(orjson.loads, values):
                            on_message(message)
                            key = (message["region"], message["window_minutes"])
                            if key == last and message["window_end"] == last_end:
                                return

            worker = run_worker(embedded, secrets.token_bytes(32), {}, worker_status, waits=False)
            others = (job(embedded) for job in beside)
            await until_first_ends(worker, send_all(), receive_all(), *others)


async def replay_via_kafka(
    settings: Settings,
    reads: SpooledReads,
    congestion: SpooledCongestion,
    models: Mapping[str, Model],
) -> None:
    first_ms, last_ms = reads.spool.span_ms
    layout, written = settings.layout, 0
    per_step = len(layout.regions) * len(layout.window_minutes)
    with progress("Replaying through Kafka", last_ms - first_ms, writes_stdout=True) as show:

        def write(message: Message) -> None:
            nonlocal written
            sys.stdout.buffer.write(orjson.dumps(message, option=orjson.OPT_APPEND_NEWLINE))
            written += 1
            show(written / per_step * layout.step_ms)

        async def feed(sender: Sender) -> None:
            await sender.send_all(reads, congestion)

        await through_worker(settings, models, feed, last_ms, write, WorkerStatus(steady_ms))
    sys.stdout.buffer.flush()
    log.info("wrote %s messages", f"{written:,}")
