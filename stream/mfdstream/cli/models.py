"""See the published models, and take one back."""

import logging
import sys
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mfdstream.cli import flags
from mfdstream.cli.publish import tell_changes
from mfdstream.config.settings import DEFAULT_REGION, Settings
from mfdstream.errors import InputError
from mfdstream.runtime.output_files import write_whole
from mfdstream.runtime.tasks import run_to_the_end
from mfdstream.services.kafka import Kafka
from mfdstream.services.model_history import ModelHistory, histories
from mfdvd.model import Model

log = logging.getLogger(__name__)


_region = click.option("--region", help="The region, where there are several.")


@flags.command("broker", name="list")
@click.option("--region", help="Only this region.")
def list_(settings: Settings, region: str | None) -> None:
    """List each region's model in use, and those to roll back to."""
    run_to_the_end(_list_models(settings, region))


@flags.command("broker")
@_region
@click.option(
    "--folder",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Write every region's model into this empty folder instead, for `fit --previous`.",
)
def get(settings: Settings, region: str | None, folder: Path | None) -> None:
    """Print the file of the model in use."""
    if folder and region:
        raise InputError("give --region or --folder, not both")
    if folder and any(folder.glob("*.json")):
        raise InputError(f"the files in {folder} would pass for models in use; give an empty one")
    run_to_the_end(_save_models(settings, folder) if folder else _print_model(settings, region))


@flags.command("broker")
@_region
def rollback(settings: Settings, region: str | None) -> None:
    """Go back to the model before. Each further rollback goes one further back."""
    run_to_the_end(_roll_back(settings, region))


@flags.command("broker")
@_region
def withdraw(settings: Settings, region: str | None) -> None:
    """Leave a region with no published model. A rollback undoes that."""
    run_to_the_end(_withdraw(settings, region))


models = click.Group("models", [list_, get, rollback, withdraw])


async def _list_models(settings: Settings, region: str | None) -> None:
    known = await _read(settings)
    table = Table(
        "region", "status", "version", "verdict", "critical point", box=None, pad_edge=False
    )
    for name in [_chosen(settings, known, region).region] if region else sorted(known):
        history = known.get(name, ModelHistory(name))
        table.add_row(Text(name), *_cells("in use", history.in_use))
        for steps, model in enumerate(history.earlier.values(), start=1):
            table.add_row(Text(name), *_cells(f"{steps} back", model))
    if table.rows:
        Console(width=10_000).print(table)  # So wide that a model is always one line.
    else:
        log.info("no model is published on %s", settings.topics.models)


async def _print_model(settings: Settings, region: str | None) -> None:
    sys.stdout.buffer.write(_in_use(_chosen(settings, await _read(settings), region)).dump())
    sys.stdout.buffer.flush()


async def _save_models(settings: Settings, folder: Path) -> None:
    """Only the config's regions, since `fit --previous` refuses a model of any other."""
    known = await _read(settings)
    for region in settings.regions or [DEFAULT_REGION]:
        path = folder / f"{quote(region, safe=' ')}.json"
        if model := known.get(region, ModelHistory(region)).in_use:
            write_whole(path, model.dump())
            log.info("wrote the model %r to %s", model.version, path)
        else:
            log.info("the region %r has no model in use", region)


async def _roll_back(settings: Settings, region: str | None) -> None:
    async with Kafka(settings) as kafka:
        history = _chosen(settings, await histories(kafka, settings), region)
        if not (model := next(iter(history.earlier.values()), None)):
            raise InputError(
                f"no earlier model of the region {history.region!r} is kept; publish a file, "
                "or use `mfdstream models withdraw`"
            )
        if history.in_use:
            tell_changes(history.in_use, model)
        await history.roll_back(kafka, settings)
    log.info("the region %r is back on the model %r", history.region, model.version)


async def _withdraw(settings: Settings, region: str | None) -> None:
    async with Kafka(settings) as kafka:
        history = _chosen(settings, await histories(kafka, settings), region)
        model = _in_use(history)
        await history.replace(kafka, settings, None)
    log.info(
        "withdrew the model %r of the region %r; `mfdstream models rollback` brings it back",
        model.version,
        model.region,
    )


async def _read(settings: Settings) -> dict[str, ModelHistory]:
    async with Kafka(settings) as kafka:
        return await histories(kafka, settings)


def _chosen(
    settings: Settings, known: Mapping[str, ModelHistory], region: str | None
) -> ModelHistory:
    """With no regions in the config, they are those that have a model."""
    names = sorted(settings.regions or known or [DEFAULT_REGION])
    if region is None and len(names) == 1:
        (region,) = names
    if region is None or region not in (*names, *known):
        raise InputError(f"give --region one of {', '.join(names)}")
    return known.get(region, ModelHistory(region))


def _in_use(history: ModelHistory) -> Model:
    if not history.in_use:
        remedy = "publish one" + ", or use `mfdstream models rollback`" * bool(history.earlier)
        raise InputError(f"the region {history.region!r} has no model in use; {remedy}")
    return history.in_use


def _cells(status: str, model: Model | None) -> list[Text]:
    if not model:
        return [Text("none in use")]
    points = (
        f"{minutes} minutes: V* "
        + (f"{curve.critical_volume:,.0f}" if curve.critical_volume else "none")
        + (f", load {curve.load.critical_load:,.0f}" if curve.load else "")
        for minutes, curve in model.windows.items()
    )
    return list(map(Text, (status, model.version, model.verdict or "-", "; ".join(points))))
