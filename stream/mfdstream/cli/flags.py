"""The flags that several commands share."""

import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from mfdstream.runtime.terminal import start_logging

Command = Callable[..., None]

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
NEW_FILE = click.Path(dir_okay=False, path_type=Path)
FILE_OR_FOLDER = click.Path(exists=True, allow_dash=True, path_type=Path)
_SETTINGS: tuple[str, ...] = ("window", "step", "grace", "timezone", "broker", "redis", "name")
_SETTINGS += ("status_table", "country", "holiday", "workday", "periods", "tau0")
_SETTINGS += ("columns", "statuses", "encoding", "date_order", "time_format", "decimal")
_SETTINGS += ("placeholders", "min_confidence", "merge_o_and_0", "port", "bind")
_SETTINGS += ("ignore_columns", "index_scale", "separator", "registry", "positions", "extra_alerts")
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
        "--status-table",
        metavar="low|median|high",
        help="The index that each status counts as.  [default: median]",
    ),
    click.option(
        "--config", type=FILE, envvar="MFDSTREAM_CONFIG", help="Settings and regions in TOML."
    ),
    click.option("--verbose", is_flag=True, help="Show the libraries' logs, and tracebacks."),
)
_DAYS = (
    click.option("--holiday", multiple=True, metavar="DATE", help="A day off; repeatable."),
    click.option("--workday", multiple=True, metavar="DATE", help="A working day; repeatable."),
)
_FITTING = (
    click.option("--region", help="The region to use, where the config has several."),
    click.option(
        "--country",
        metavar="CODE",
        help="Whose public holidays, as in CN or DE-BY, or none.  [default: by --timezone]",
    ),
    *_DAYS,
    click.option(
        "--periods",
        metavar="HOURS",
        help="Local hours at which the periods of the day begin.  [default: 7,10,16,20]",
    ),
    click.option(
        "--tau0", metavar="HOURS", help="Free-flow times to try.  [default: 0.1,0.2,…,1.0]"
    ),
    click.option(
        "--report", type=click.Path(path_type=Path), help="Also write a report, as one HTML page."
    ),
)
_READING = (
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="FIELD=TITLE",
        help="Where a field is: plate=VRM, reads.time=3, plate=car.tag, segment=road+direction; "
        "repeatable.",
    ),
    click.option(
        "--ignore-column",
        "ignore_columns",
        multiple=True,
        metavar="TITLE",
        help="A column that is not what its title suggests; repeatable.",
    ),
    click.option(
        "--index-scale",
        metavar="SCALE",
        help="What the index measures: time, extra-time, speed or lost-speed, each also with "
        "-percent; or pairs such as 0=1,10=4.  [default: time]",
    ),
    click.option(
        "--separator", metavar="CHARACTER", help="What parts the cells.  [default: by the file]"
    ),
    click.option(
        "--date-order",
        metavar="dmy|mdy|ymd",
        help="For dates like 03/04/2026.  [default: by the file]",
    ),
    click.option(
        "--time-format", metavar="FORMAT", help="An unusual form of time, in strptime's codes."
    ),
    click.option(
        "--decimal", metavar="point|comma", help="For numbers like 1,234.  [default: by the file]"
    ),
    click.option(
        "--encoding", metavar="NAME", help="A code page, such as cp1251.  [default: by the file]"
    ),
    click.option(
        "--status",
        "statuses",
        multiple=True,
        metavar="WORD=STATUS",
        help="What a word or code means: free, slow, congested, heavy or unknown; repeatable.",
    ),
    click.option(
        "--placeholder",
        "placeholders",
        multiple=True,
        metavar="TEXT",
        help="A plate that is no vehicle, or a /pattern/ of them; repeatable.",
    ),
    click.option(
        "--min-confidence",
        type=float,
        metavar="0..1",
        help="Drop reads that are less sure than this.",
    ),
    click.option(
        "--merge-o-and-0/--no-merge-o-and-0", default=None, help="In plates, count O and 0 as one."
    ),
)

broker = click.option("--broker", metavar="HOST:PORT", help="Kafka; commas between several.")
registry = click.option("--registry", metavar="URL", help="A Schema Registry, for input in Avro.")
links = click.option(
    "--links",
    type=FILE_OR_FOLDER,
    help="Free flow for speeds or travel times: segment, and free_flow_speed or free_flow_seconds.",
)
alerts = click.option("--alerts", is_flag=True, help="Print the alerts instead.")
extra_alerts = click.option(
    "--extra-alert",
    "extra_alerts",
    multiple=True,
    metavar="KIND",
    help="Also alert on overload_expected, or on unusual; repeatable.",
)
positions = click.option(
    "--positions",
    type=FILE,
    multiple=True,
    help="Where cameras and segments are, for the map: a table or GeoJSON; repeatable.",
)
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


def series(command: Command) -> Command:
    return _tables("--series", "Volume and delay by window", False)(command)


def serving(about_port: str) -> Callable[[Command], Command]:
    port = click.option("--port", type=int, metavar="P", help=about_port)
    bind = click.option("--bind", metavar="ADDRESS", help="Where it listens.  [default: 127.0.0.1]")
    return functools.partial(_with_all, (port, bind))


def state(command: Command) -> Command:
    about_redis = "Redis, or Sentinel. Needs the secret MFDSTREAM_PLATE_KEY."
    about_name = "The consumer group, and the prefix in Redis.  [default: mfdstream]"
    options = (
        click.option("--redis", metavar="URL", help=about_redis),
        click.option("--name", help=about_name),
        registry,
    )
    return _with_all(options, command)


def days(command: Command) -> Command:
    return _with_all(_DAYS, command)


def fitting(command: Command) -> Command:
    return _with_all(_FITTING, command)


def reading(command: Command) -> Command:
    return _with_all(_READING, command)


def _with_all(options: Sequence[Callable[[Command], Command]], command: Command) -> Command:
    for option in reversed(options):
        command = option(command)
    return command


def _tables(flag: str, what: str, required: bool) -> Callable[[Command], Command]:
    text = f"{what}: a file, a folder, or - for stdin; repeatable."
    return click.option(flag, type=FILE_OR_FOLDER, multiple=True, required=required, help=text)


def with_settings(command: Command) -> Command:
    """Add the shared flags, and call the command with the `Settings` that result."""

    @functools.wraps(command)
    def settled(config: Path | None, verbose: bool, **arguments: Any) -> None:
        from mfdstream.config.settings import load_settings

        name = click.get_current_context().info_name
        start_logging(verbose=verbose, is_worker=name in ("run", "archive"))
        flags = {flag: arguments.pop(flag, None) for flag in _SETTINGS}
        command(load_settings(config, os.environ, flags), **arguments)

    return _with_all(_SHARED, settled)
