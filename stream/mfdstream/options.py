"""The flags that several commands share."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from mfdstream.terminal import start_logging

Command = Callable[..., None]

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_FILE_OR_FOLDER = click.Path(exists=True, path_type=Path)
_SETTINGS = ("window", "step", "grace", "timezone", "broker", "redis", "name")
_SHARED = (
    click.option(
        "--window",
        type=int,
        multiple=True,
        metavar="MINUTES",
        help="Window length; repeatable.  [default: 10 and 60]",
    ),
    click.option(
        "--step", type=int, metavar="SECONDS", help="Time between windows.  [default: 60]"
    ),
    click.option(
        "--grace",
        type=int,
        metavar="SECONDS",
        help="How long to wait for stragglers.  [default: 30]",
    ),
    click.option(
        "--timezone",
        metavar="NAME",
        help="The city's zone, also for times without one.  [default: UTC]",
    ),
    click.option(
        "--config", type=FILE, envvar="MFDSTREAM_CONFIG", help="Settings and regions in TOML."
    ),
    click.option("--verbose", is_flag=True, help="Show the libraries' logs, and tracebacks."),
)

broker = click.option("--broker", metavar="HOST:PORT", help="Kafka; commas between several.")
models = click.option(
    "--model",
    "models",
    type=FILE,
    multiple=True,
    envvar="MFDSTREAM_MODEL",
    help="A model file; repeatable, one for each region.",
)


def reads(*, required: bool = True) -> Callable[[Command], Command]:
    return _tables("--reads", "Plate reads", required)


def congestion(*, required: bool = True) -> Callable[[Command], Command]:
    return _tables("--congestion", "Congestion samples", required)


def _tables(flag: str, what: str, required: bool) -> Callable[[Command], Command]:
    text = f"{what} as CSV, JSON Lines or Parquet: a file or folder; repeatable."
    return click.option(flag, type=_FILE_OR_FOLDER, multiple=True, required=required, help=text)


def with_settings(command: Command) -> Command:
    """Add the shared flags, and call the command with the `Settings` that result."""

    @functools.wraps(command)
    def settled(config: Path | None, verbose: bool, **arguments: Any) -> None:
        from mfdstream.settings import load_settings

        name = click.get_current_context().info_name
        start_logging(verbose=verbose, is_worker=name == "run")
        flags = {flag: arguments.pop(flag, None) for flag in _SETTINGS}
        command(load_settings(config, os.environ, flags), **arguments)

    for option in reversed(_SHARED):
        settled = option(settled)
    return settled
