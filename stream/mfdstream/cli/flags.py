"""Make a command's flags from the settings, and declare the others that commands share."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from click.core import ParameterSource

from mfdstream.config.days import Days
from mfdstream.config.sections import GENERAL, HTTP, INPUT, OPTIONS, SERVERS, TIME, Flag
from mfdstream.config.settings import Settings, load_settings
from mfdstream.errors import InputError
from mfdstream.runtime.terminal import start_logging

Work = Callable[..., None]

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
NEW_FILE = click.Path(dir_okay=False, path_type=Path)
FILE_OR_FOLDER = click.Path(exists=True, allow_dash=True, path_type=Path)

# Settings that commands take together.
WORKER = ("broker", "redis", "name", "registry")
SERVING = ("port", "bind", "public")
MEASURING = ("window", "step", "status_table")
OWN_DAYS = ("holiday", "workday")
FITTING = ("country", *OWN_DAYS, "periods", "tau0")
READING = (
    *("timezone", "columns", "ignore_columns", "index_scale", "date_order", "time_format"),
    *("decimal", "statuses", "placeholders", "min_confidence", "merge_o_and_0"),
)
READING_FILES = (*READING, "separator", "encoding")

# Any other value stays text, for the settings to check as they do a variable's.
_TYPES: dict[object, Any] = {int: int, float: float, Path: FILE}


class _Option(click.Option):
    def __init__(self, *names: Any, heading: str, **details: Any) -> None:
        super().__init__(*names, **details)
        self.heading = heading


class _Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows: dict[str, list[tuple[str, str]]] = {
            heading: [] for heading in (OPTIONS, SERVERS, HTTP, TIME, INPUT, GENERAL)
        }
        for flag in self.get_params(ctx):
            if row := flag.get_help_record(ctx):
                heading = GENERAL if flag.name == "help" else getattr(flag, "heading", OPTIONS)
                rows[heading].append(row)
        for heading in filter(rows.get, rows):
            with formatter.section(heading):
                formatter.write_dl(rows[heading])


_option = functools.partial(click.option, cls=_Option)


def command(*names: str, name: str | None = None) -> Callable[[Work], click.Command]:
    """Make a command that also has the flags of these settings: those that have an effect on it.

    Its function gets the `Settings` first, and then its own flags.
    """

    def make(work: Work) -> click.Command:
        @_option(
            "--config",
            heading=GENERAL,
            type=FILE,
            envvar="MFDSTREAM_CONFIG",
            help="Settings and regions in TOML.",
        )
        @_option(
            "--verbose",
            heading=GENERAL,
            is_flag=True,
            help="Show the libraries' logs, and tracebacks.",
        )
        @functools.wraps(work)
        def with_settings(config: Path | None, verbose: bool, **arguments: Any) -> None:
            start_logging(verbose=verbose, is_worker=made.name in ("run", "archive"))
            given = {setting: arguments.pop(setting) for setting in names}
            work(load_settings(config, os.environ, given), **arguments)

        made = click.command(name, _Command)(with_settings)
        made.params += map(_flag_of, names)
        return made

    return make


def _flag_of(setting: str) -> click.Option:
    """It has no default of its own, which would beat the variable and the config."""
    field = Settings.model_fields[setting]
    (flag,) = (own for own in field.metadata if isinstance(own, Flag))
    repeats = get_origin(field.annotation) in (tuple, dict) and not flag.commas
    value = str if flag.commas else _value_type(field.annotation)
    choices = "|".join(get_args(value))
    default = flag.otherwise or field.default
    if isinstance(default, tuple):
        default = ("," if flag.commas else " and ").join(map(str, default))
    return _Option(
        [flag.name or f"--{setting.replace('_', '-')}", setting],
        heading=flag.heading,
        help=f"{flag.help}{'; repeatable' * repeats}." + f"  [default: {default}]" * bool(default),
        metavar=flag.metavar or choices or None,
        multiple=repeats,
        default=None,
        **{"is_flag": True} if value is bool else {"type": _TYPES.get(value, str)},
    )


def _value_type(annotation: Any) -> Any:
    """Look inside a list, a table, `Annotated` and `| None`."""
    while get_origin(annotation) not in (None, Literal):
        annotation = get_args(annotation)[0]
    return annotation


def reads(*, required: bool = True) -> Callable[[Work], Work]:
    return tables("--reads", "Plate reads", required=required)


def congestion(*, required: bool = True) -> Callable[[Work], Work]:
    return tables("--congestion", "Congestion samples", required=required)


def tables(flag: str, what: str, *, required: bool) -> Callable[[Work], Work]:
    text = f"{what}: a file, a folder, or - for stdin; repeatable."
    return click.option(flag, type=FILE_OR_FOLDER, multiple=True, required=required, help=text)


links = click.option(
    "--links",
    type=FILE_OR_FOLDER,
    help="Free flow for speeds or travel times: segment, and free_flow_speed or free_flow_seconds.",
)
models = click.option(
    "--model",
    "models",
    type=click.Path(exists=True, path_type=Path),
    multiple=True,
    envvar="MFDSTREAM_MODEL",
    help="A model file, or a folder of them; repeatable, one for each region.",
)
alerts = click.option("--alerts", is_flag=True, help="Print the alerts instead.")
region = click.option("--region", help="The region to use, where the config has several.")
report = click.option(
    "--report", type=click.Path(path_type=Path), help="Also write a report, as one HTML page."
)


def period(work: Work) -> Work:
    """Call it with the `Days` that --from and --to give."""

    @_option(
        "--from", "first", heading=TIME, metavar="DATE", help="The first day, as in 2026-03-09."
    )
    @_option("--to", "last", heading=TIME, metavar="DATE", help="The last day, which is included.")
    @functools.wraps(work)
    def with_days(
        settings: Settings, first: str | None, last: str | None, **arguments: Any
    ) -> None:
        work(settings, period=Days.of(first, last), **arguments)

    return with_days


def only_with(other: str, is_given: object, *flags: str) -> None:
    """Refuse those of `flags` that are on the command line, if they can have no effect."""
    context = click.get_current_context()
    for flag in () if is_given else context.command.params:
        typed = context.get_parameter_source(flag.name or "") is ParameterSource.COMMANDLINE
        if typed and flag.opts[0] in flags:
            raise InputError(f"{flag.opts[0]} has no effect without {other}")
