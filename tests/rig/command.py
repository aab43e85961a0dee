"""Run the `mfdstream` command as a user does."""

import os
import subprocess
import sys
from contextlib import contextmanager

import orjson

COMMAND = [sys.executable, "-m", "mfdstream"]


def mfdstream(*arguments, status=0, env=None):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        timeout=280,  # Before the test's own, which would leave it running.
    )
    assert done.returncode == status, done.stderr
    return done


@contextmanager
def running(*arguments, env=None, **options):
    """Yield the process, with its output in pipes unless told otherwise."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], text=True, env=os.environ | (env or {}), **options
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(20)
            finally:
                process.kill()


def json_lines(text):
    return [orjson.loads(line) for line in text.splitlines()]
