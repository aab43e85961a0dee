"""What people see on stderr: log lines, and progress when it is a terminal."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mfdstream.errors import without_passwords


class _Lines(logging.Handler):
    def __init__(self, timestamps: bool) -> None:
        super().__init__()
        self._timestamps = timestamps

    def emit(self, record: logging.LogRecord) -> None:
        when = time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime(record.created))
        level = "warning: " if record.levelno >= logging.WARNING else ""
        text = without_passwords(self.format(record))
        # Looked up each time, because a progress bar takes stderr over while it runs.
        print(f"{when * self._timestamps}{level}{text}", file=sys.stderr, flush=True)


def start_logging(*, verbose: bool, is_worker: bool) -> None:
    """Libraries log a traceback for each retry, so they are heard only when `verbose`."""
    libraries = logging.INFO if verbose else logging.CRITICAL + 1
    logging.basicConfig(
        level=libraries, handlers=[_Lines(timestamps=is_worker)], format="%(message)s", force=True
    )
    logging.getLogger("mfdstream").setLevel(logging.INFO)
    # Inside another command, the worker speaks only of trouble.
    logging.getLogger("mfdstream.worker").setLevel(
        logging.INFO if is_worker or verbose else logging.WARNING
    )
    # Faust logs under the name of the module that holds our subclasses.
    logging.getLogger("mfdstream.services.adapter.faust_app").setLevel(libraries)


@contextmanager
def progress(
    label: str, total: float, *, writes_stdout: bool = False
) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes how much is done. A bar never cuts into data on the screen."""
    if not sys.stderr.isatty() or (writes_stdout and sys.stdout.isatty()):
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn

    columns = (SpinnerColumn(), *Progress.get_default_columns())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)
