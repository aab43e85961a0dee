"""Run the `mfdstream` command as a user does, but without waiting for its imports each time.

Each run is a process of its own, forked from one that has imported everything.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

import orjson

COMMAND = [sys.executable, "-m", "mfdstream"]
_FORKS = multiprocessing.get_context("forkserver")
_SLOW_TO_IMPORT = ("api", "cli.demo", "cli.check", "reports.page")
_FORKS.set_forkserver_preload([f"mfdstream.{name}" for name in _SLOW_TO_IMPORT])


class Forked:
    """What the tests need of `subprocess.Popen`."""

    def __init__(self, arguments, env, stdout, stderr):
        (self.stdout, out), (self.stderr, err) = _ends(stdout), _ends(stderr)
        with out, err:
            self._process = _FORKS.Process(target=_main, args=(arguments, env, out, err))
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired("mfdstream", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        for pipe in filter(None, (self.stdout, self.stderr)):
            pipe.close()
        self.wait()


def _ends(target):
    """Return our end, if it is a pipe, and the child's."""
    if target == subprocess.PIPE:
        ours, theirs = os.pipe()
        return os.fdopen(ours), Connection(theirs)
    if target == subprocess.DEVNULL:
        return None, Connection(os.open(os.devnull, os.O_WRONLY))
    return None, Connection(os.dup(target if isinstance(target, int) else target.fileno()))


def _main(arguments, env, *outputs):
    from mfdstream.cli import main

    for number, output in enumerate(outputs, start=1):
        with output:
            os.dup2(output.fileno(), number)
    sys.stdout, sys.stderr = os.fdopen(1, "w"), os.fdopen(2, "w", buffering=1)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["mfdstream", *arguments]
    main()


def mfdstream(*arguments, status=0, env=None):
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        with running(*arguments, env=env, stdout=out, stderr=err) as process:
            process.wait(280)  # Before the test's own timeout, which would leave it running.
        out.seek(0)
        err.seek(0)
        done = subprocess.CompletedProcess(arguments, process.returncode, out.read(), err.read())
    assert done.returncode == status, done.stderr
    return done


@contextmanager
def running(*arguments, env=None, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options):
    """Yield the process. Another release, or further `options`, take a new interpreter."""
    words, outputs = list(map(str, arguments)), {"stdout": stdout, "stderr": stderr}
    is_new = options or "PYTHONPATH" in (env or {})
    env = os.environ | (env or {})
    with (
        subprocess.Popen([*COMMAND, *words], text=True, env=env, **outputs, **options)
        if is_new
        else Forked(words, env, **outputs)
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
