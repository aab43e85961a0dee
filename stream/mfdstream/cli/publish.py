"""Make a model the current one of its region."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from mfdstream.cli import flags
from mfdstream.config.settings import DEFAULT_REGION, Settings
from mfdstream.errors import InputError
from mfdstream.inputs.files.models import by_region, load_model
from mfdstream.runtime.tasks import run_to_the_end
from mfdstream.services.kafka import Kafka, NoRightError
from mfdstream.services.model_history import ModelHistory, histories
from mfdvd.fitting.comparison import changes
from mfdvd.model import Model

log = logging.getLogger(__name__)

# A ready model's interval of saturation spans a factor of about 1.7, so sound fits differ by less.
_MOST_FACTOR = 2


@flags.command("broker")
@click.argument("files", type=flags.FILE, nargs=-1, required=True)
@click.option(
    "--force",
    is_flag=True,
    help="Publish a model that is not ready, or that more than doubles or halves a critical point.",
)
def publish(settings: Settings, files: Sequence[Path], force: bool) -> None:
    named = [(file, load_model(file)) for file in files]
    for file, model in named:
        if model.verdict == "not_ready" and not force:
            raise InputError(f"{file} is not ready, as `fit` said; --force publishes it anyway")
    # With no regions in the config, or no config, only the workers know which there are.
    models = by_region(named, settings.regions or [model.region for _, model in named])
    run_to_the_end(publish_models(settings, list(models.values()), force=force))


async def publish_models(settings: Settings, models: Sequence[Model], *, force: bool) -> None:
    """Publish all or none. Raises `InputError` for a leap that is not forced."""
    async with Kafka(settings) as kafka:
        await _prepare(kafka, settings)
        known = await _histories_if_allowed(kafka, settings)
        pairs = [(known.get(model.region, ModelHistory(model.region)), model) for model in models]
        for history, model in pairs:
            if before := history.in_use:
                tell_changes(before, model)
                if not force and (leap := next(_leaps(before, model), None)):
                    raise InputError(
                        f"nothing was published: for the region {model.region!r}, {leap} that of "
                        "the model in use; check the history that it was fitted on, or give --force"
                    )
        for history, model in pairs:
            await history.replace(kafka, settings, model)
            log.info("published the model %r for the region %r", model.version, model.region)
            if model.region not in (settings.regions or [DEFAULT_REGION]):
                log.warning("only workers whose config has [regions.%s] will use it", model.region)
            for minutes, curve in model.windows.items():
                if curve.critical_volume is None:
                    log.warning(
                        "it has no critical volume at %s minutes, so no ratio there", minutes
                    )


async def put_model(kafka: Kafka, settings: Settings, model: Model) -> None:
    """For a broker of our own, which has no model yet."""
    await _prepare(kafka, settings)
    await ModelHistory(model.region).replace(kafka, settings, model)


def tell_changes(before: Model, after: Model) -> None:
    log.info("%r against the model in use for %r, %r:", after.version, after.region, before.version)
    for change in changes(before, after):
        log.info("  %s", change)


async def _prepare(kafka: Kafka, settings: Settings) -> None:
    await kafka.create_missing([settings.topics.models])
    await kafka.keep_models()


async def _histories_if_allowed(kafka: Kafka, settings: Settings) -> dict[str, ModelHistory]:
    try:
        return await histories(kafka, settings)
    except NoRightError as error:
        log.warning(
            "the model in use is neither compared with nor kept for a rollback; grant Read on %s",
            error.topic,
        )
        return {}


def _leaps(before: Model, after: Model) -> Iterator[str]:
    if before.simulated and not after.simulated:  # A trial's numbers say nothing of the city.
        return
    for minutes, old in before.windows.items():
        if new := after.windows.get(minutes):
            loads = (curve.load.critical_load if curve.load else None for curve in (old, new))
            volumes = (curve.critical_volume for curve in (old, new))
            for name, (was, now) in (("critical load", loads), ("critical volume", volumes)):
                if was and now and max(was, now) > _MOST_FACTOR * min(was, now):
                    yield f"the {name} at {minutes} minutes is {now / was:.3g} times"
