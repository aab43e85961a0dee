"""One worker, with the services that it lacks and the HTTP that it was asked for."""

import logging
import re
import secrets
import socket
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from pathlib import Path

import click

from mfdstream.cli import flags
from mfdstream.config.security import CLOSED, given_tokens, is_closed, plate_key
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.files.models import load_models
from mfdstream.inputs.files.positions import load_positions
from mfdstream.notify import given_targets, notify
from mfdstream.runtime.clock import steady_ms, wall_ms
from mfdstream.runtime.output_files import check_targets
from mfdstream.runtime.tasks import run_until_signal, until_first_ends
from mfdstream.services.embedded import with_services
from mfdstream.worker.health.monitor import report_status
from mfdstream.worker.health.status import WorkerStatus
from mfdstream.worker.run import run_worker
from mfdvd.model import Model

log = logging.getLogger(__name__)


_STOP_SECONDS = 7


@flags.command(
    *flags.WORKER,
    *flags.SERVING,
    *("trial", "positions", "extra_alerts"),
    *flags.MEASURING,
    "grace",
    *flags.OWN_DAYS,
    *flags.READING_FILES,
)
@flags.models
@click.option(
    "--status-file",
    type=flags.NEW_FILE,
    envvar="MFDSTREAM_STATUS_FILE",
    help="For probes: written every 2 seconds, with ok or what the worker waits for.",
)
def run(settings: Settings, models: Sequence[Path], status_file: Path | None) -> None:
    """Without --broker or --redis it starts an embedded one, which keeps nothing when it stops.

    A model from --model serves its region until one is published.
    """
    flags.only_with("--port", settings.port is not None, "--bind", "--public")
    flags.only_with("--positions", settings.positions, "--encoding", "--separator")
    flags.only_with("the embedded broker", not settings.broker, "--trial")
    check_targets([status_file], models)
    given = load_models(models, settings)
    work = _run_with_services(settings.with_zone_of(given.values()), given, status_file)
    # All that counts is in Redis or still in Kafka, so leaving in the middle loses nothing.
    run_until_signal(work, leave_after_seconds=_STOP_SECONDS)


async def _run_with_services(
    settings: Settings, models: Mapping[str, Model], status_file: Path | None
) -> None:
    key = plate_key() if settings.redis else secrets.token_bytes(32)
    tokens, worker_status = given_tokens(), WorkerStatus(steady_ms)
    if settings.port is None and any(tokens):
        log.warning("a token is set, but there is no HTTP without --port")
    elif tokens.webhook and not (settings.broker or settings.trial):
        raise InputError(
            "webhooks would acknowledge reads that the embedded broker loses when it stops; "
            "give --broker, or --trial if that does not matter"
        )
    targets, positions = given_targets(), load_positions(settings, wall_ms())
    async with AsyncExitStack() as stack:
        served = stack.enter_context(with_services(settings))
        if settings.broker is None:
            log.info("started an embedded broker; reach it with --broker %s", served.broker)
        if settings.broker is None and settings.redis:
            log.warning(
                "the state in Redis will belong to this embedded broker, and be of no use once it "
                "stops; give --broker too, or next time another --name"
            )
        if settings.redis is None:
            log.info("started an embedded Redis; a second worker needs a shared --redis")
        jobs, page_url = [], settings.page_url
        if settings.port is not None:
            from mfdstream.web.recent import RecentMessages, follow
            from mfdstream.web.server import application, serving
            from mfdstream.web.site_view import SiteView

            recent = RecentMessages(served.layout)
            view = SiteView(served, recent, worker_status, wall_ms, positions=positions)
            app = application(view, tokens)
            url = await stack.enter_async_context(serving(app, settings.bind, settings.port))
            log.info("listening on %s; webhooks are %s", url, "on" if tokens.webhook else "off")
            page_url = page_url or re.sub(r"0\.0\.0\.0|\[::\]", socket.gethostname(), url)
            if is_closed(settings, tokens):
                log.warning("%s", CLOSED)
            jobs.append(follow(view.recent, served))
        if settings.pollers:
            from mfdstream.polling import poll

            jobs.append(poll(served, wall_ms))
        if targets:
            jobs.append(notify(served, targets, wall_ms))
        if status_file:
            jobs.append(report_status(status_file, worker_status))
        waits = bool(settings.broker or settings.redis)
        signposts = positions.signposts(page_url)
        await until_first_ends(
            run_worker(served, key, models, worker_status, signposts, waits=waits), *jobs
        )
