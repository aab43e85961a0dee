"""The command line: one file for each command, with its flags and its work."""

import gc
import logging
import sys
from copy import copy
from importlib import import_module
from inspect import cleandoc
from typing import NoReturn

import click

from mfdstream.errors import InputError, ServiceError, without_passwords

# Each is the name of a module here, and of the command in it. A summary fits a line of the help.
SUMMARIES = {
    "archive": "Keep the input, the output and the alerts as Parquet by day.",
    "check": "Test a site's settings, rights and input before it goes live.",
    "demo": "Play a simulated rush hour through the real pipeline.",
    "example": "Print the Prometheus rules, the dashboard or the controller.",
    "fit": "Fit a model to the workdays of a history.",
    "inspect": "Show how files are read, and list their cameras and segments.",
    "models": "See the published models, and take one back.",
    "publish": "Put models into use, and say what moves.",
    "regions": "Propose regions and their gates from a history.",
    "replay": "Print the output messages for files, as JSON Lines.",
    "report": "Sum up some days, against as many days before them.",
    "run": "Run one worker; start more to scale out.",
    "send": "Put files or a pipe on the input topics.",
    "simulate": "Write a simulated city's reads, congestion and true state.",
    "tail": "Print the output topic as JSON Lines, until Ctrl-C.",
    "validate": "Test the method's assumptions on this city, as the paper does.",
}
# Imports and batches make many objects without cycles, which the collector would walk in vain.
_COLLECT_AFTER_OBJECTS = 200_000


class _LazyGroup(click.Group):
    """Lists the summaries, and imports only the command that is asked for, so it starts quickly."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if name:
            command = copy(getattr(import_module(f"{__name__}.{name}"), name))
            command.help = f"{SUMMARIES[name]}\n\n{cleandoc(command.help or '')}"
        return name, command, rest


@click.group(
    cls=_LazyGroup,
    commands=[click.Command(name, help=summary) for name, summary in SUMMARIES.items()],
    context_settings={
        "help_option_names": ["-h", "--help"],
        "max_content_width": 100,
        "show_default": True,
    },
)
@click.version_option(package_name="mfdstream")
def mfdstream() -> None:
    """How close a city's roads are to their tipping point, every minute.

    Start with `mfdstream demo`.
    """


def main() -> None:
    gc.set_threshold(_COLLECT_AFTER_OBJECTS)
    try:
        mfdstream(prog_name="mfdstream", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort:
        _fail("interrupted", 1)
    except InputError as error:
        _fail(str(error), 2)
    except ServiceError as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("there is not enough memory", 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}", 2 if error.filename else 1)


def _fail(reason: str, status: int) -> NoReturn:
    logging.getLogger().info("where it failed:", exc_info=True)  # Heard only with --verbose.
    print("error:", *without_passwords(reason).splitlines(), file=sys.stderr)
    sys.exit(status)
