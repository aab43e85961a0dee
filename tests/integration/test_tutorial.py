"""Run the tutorial's commands, and find the output that it shows."""

import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mfdstream.services.embedded import free_port

PAGE = Path(__file__).parents[2] / "docs/tutorial.md"
STEP = re.compile(r"```sh\n(.*?)```\n(?:\n```\n(.*?)```)?", re.DOTALL)
ENDLESS = ("mfdstream run", "mfdstream tail")


@contextmanager
def terminal(commands, folder, variables):
    with subprocess.Popen(
        ["bash", "-ec", commands],
        cwd=folder,
        env=variables,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        process_group=0,
    ) as shell:
        try:
            yield shell
        finally:
            if shell.poll() is None:
                os.killpg(shell.pid, signal.SIGTERM)


def test_the_tutorial_does_what_it_shows(tmp_path):
    steps = STEP.findall(PAGE.read_text().replace("8080", str(free_port())))
    assert len(steps) > 8
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    variables["no_proxy"] = "127.0.0.1"
    with ExitStack() as stack:
        for commands, shown in steps:
            shell = stack.enter_context(terminal(commands, tmp_path, variables))
            endless, heard = any(command in commands for command in ENDLESS), []
            wanted = [".*".join(map(re.escape, line.split("…"))) for line in shown.splitlines()]
            for line in shell.stdout:
                heard.append(line)
                wanted = [pattern for pattern in wanted if not re.search(pattern, line)]
                if broker := re.search(r"--broker (127\S+)", line):
                    variables["BROKER"] = broker[1]
                if endless and not wanted:
                    break
            assert not wanted, "".join(heard[-20:])
            if not endless:
                assert shell.wait() == (2 if shown.startswith("error") else 0), "".join(heard[-20:])
                variables |= re.findall(r"^export (\w+)=(\S+)$", commands, re.MULTILINE)
    assert "image/svg+xml" in (tmp_path / "model.html").read_text()
