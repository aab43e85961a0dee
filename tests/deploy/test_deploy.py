"""No container engine runs here, so the files are checked, and their commands run outside one."""

import asyncio
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from rig.apache_kafka import apache_kafka
from rig.deployment import deployment
from rig.environments import new_environment
from rig.redis_server import redis_server
from rig.traffic import read

ROOT = Path(__file__).parents[2]
DEPLOY, TOOLS = ROOT / "deploy", Path(sys.executable).parent


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    "check",
    [
        pytest.param(
            "hadolint Dockerfile",
            marks=pytest.mark.skipif(
                sys.platform != "linux", reason="hadolint is locked for Linux only"
            ),
        ),
        "check-jsonschema --builtin-schema vendor.compose-spec compose.yaml",
        "kubernetes-validate --strict kubernetes.yaml",
    ],
)
def test_the_files_pass_their_linters(check):
    tool, *arguments = check.split()
    call(TOOLS / tool, *arguments, cwd=DEPLOY)


@pytest.fixture
def image(tmp_path):
    """Follow the Dockerfile in a new environment. Return its tools, and its other instructions."""
    (source := tmp_path / "source").mkdir()
    tools, rest = new_environment(tmp_path / "image"), {}
    for name, text in re.findall(
        r"^([A-Z]+) (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE
    ):
        words = shlex.split(text)
        if name == "COPY":
            for path in (ROOT / word for word in words[:-1]):
                (shutil.copytree if path.is_dir() else shutil.copy)(path, source / words[-1])
        elif name == "RUN" and words[0] == "pip":
            call(tools / words[0], *words[1:], "--no-compile", cwd=source)
        else:
            rest[name] = text
    return tools, rest


async def test_the_compose_file_runs_the_dockerfiles_install(java, image, tmp_path):
    tools, instructions = image
    assert not instructions["USER"].startswith(("0", "root"))
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert all(
        port.startswith("127.0.0.1:") for s in services.values() for port in s.get("ports", ())
    )

    # Addresses and folders are the test's own. All other settings are the file's.
    ours = ("LISTENER", "QUORUM", "LOG_DIRS")
    properties = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): value
        for name, value in services["kafka"]["environment"].items()
        if not any(word in name for word in ours)
    }
    options = services["redis"]["command"][1:]
    with apache_kafka(properties=properties) as broker, redis_server(tmp_path, *options) as url:
        async with deployment(broker.address, url, tmp_path) as site:
            (program,) = json.loads(instructions["ENTRYPOINT"])
            env = os.environ | {
                "MFDSTREAM_CONFIG": str(site.config),
                "MFDSTREAM_PLATE_KEY": "k" * 32,
                "MFDSTREAM_STATUS_FILE": str(tmp_path / "status"),
            }
            check = instructions["HEALTHCHECK"].replace("/tmp/status", str(tmp_path / "status"))
            health = json.loads(check.partition("CMD")[2])
            command = [tools / program, *services["worker"]["command"]]
            replicas = range(services["worker"]["deploy"]["replicas"])
            workers = [subprocess.Popen(command, env=env, cwd=tmp_path) for _ in replicas]  # noqa: ASYNC220
            try:
                await site.put_everywhere([read("A", 0), read("B", 1)])
                await site.finish(1)
                assert [(m["volume"], m["reads"]) for m in await site.take(2)] == [(2, 8)] * 2
                async with asyncio.timeout(60):
                    while not (tmp_path / "status").exists() or subprocess.call(health):  # noqa: ASYNC110, ASYNC221
                        await asyncio.sleep(0.1)
            finally:
                for worker in workers:
                    worker.terminate()
                assert [worker.wait() for worker in workers] == [0, 0]
