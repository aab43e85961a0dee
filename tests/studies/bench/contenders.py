"""How each contender is installed and started. It reads a feed, and writes to the topic `sink`."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import psutil
from redis import Redis

from rig.apache_kafka import class_path
from rig.command import COMMAND
from rig.deployment import PLATE_KEY
from rig.environments import ROOT
from rig.redis_server import redis_server

PEERS = Path(__file__).with_name("peers")
INSTALLED = ROOT / ".cache/peers"


class Running(NamedTuple):
    """The contender's own processes come first. `redis` is a client of the last, if any."""

    processes: list[psutil.Process]
    log: Path
    redis: Redis | None = None


@contextmanager
def mfdstream(feed, sink, workers=1, command=COMMAND):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with _on_the_last_core():
            url = stack.enter_context(redis_server(folder))
        redis = stack.enter_context(Redis.from_url(url))
        topics = feed.topics.model_dump(exclude={"alerts"}) | {"ratios": sink}
        lines = [f"topics.{job} = '{topic}'" for job, topic in topics.items()]
        (config := folder / "site.toml").write_text(
            "\n".join([f"name = '{sink}'", *lines, *feed.city.config()])
        )
        flags = ["--broker", feed.settings.broker, "--redis", url, "--config", config]
        started = [
            stack.enter_context(_started([*command, "run", *flags], folder, f"log-{number}"))
            for number in range(workers)
        ]
        server = psutil.Process(redis.info()["process_id"])
        yield Running([*(own.processes[0] for own in started), server], started[0].log, redis)


def python_peer(script, *flags):
    return lambda feed, sink: _peer([_python(), PEERS / script], feed, sink, flags)


def flink(feed, sink):
    # This collector is the cheapest on one core, and takes only as much of the heap as it needs.
    options = ["-Xmx2g", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
    options += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", _flink_class_path()]
    return _peer(["java", *options, "Volumes"], feed, sink)


@contextmanager
def _peer(command, feed, sink, flags=()):
    with tempfile.TemporaryDirectory() as folder:
        job = [feed.settings.broker, feed.topics.reads, sink, str(feed.settings.partitions), folder]
        with _started([*command, *job, *flags], Path(folder)) as running:
            yield running


@contextmanager
def _started(command, folder, log_name="log"):
    # One thread for NumPy's algebra, whose idle threads spin.
    environment = os.environ | PLATE_KEY | {"OMP_NUM_THREADS": "1"}
    with (log := folder / log_name).open("w") as file, _on_the_last_core():
        process = psutil.Popen(command, stdout=file, stderr=file, env=environment, cwd=folder)
    try:
        yield Running([process], log)
    finally:
        process.kill()
        process.wait()


@contextmanager
def _on_the_last_core():
    """For what is started inside. Moving between cores adds noise, and only Linux can forbid it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@cache
def _python():
    python = INSTALLED / "python/bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", INSTALLED / "python"], check=True)
    install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*install, "-r", PEERS / "requirements.txt"], check=True)
    return python


@cache
def _flink_class_path():
    jars, classes = class_path(PEERS / "flink/pom.xml"), INSTALLED / "flink"
    compile_job = ["javac", "-nowarn", "-proc:none", "-cp", jars, "-d", classes]
    subprocess.run([*compile_job, PEERS / "flink/Volumes.java"], check=True)
    return f"{classes}{os.pathsep}{jars}"


# These only parse, so what is checked is their count of reads.
BARE = {
    "aiokafka, parsing only": python_peer("bare_aiokafka.py"),
    "confluent-kafka, parsing only": python_peer("bare_confluent.py"),
}
EXPERT = {
    "mfdstream": mfdstream,
    "Flink": flink,
    "Bytewax, own source": python_peer("bytewax_expert.py", "--own-source"),
    "Bytewax, its connector": python_peer("bytewax_expert.py"),
    "Quix Streams": python_peer("quix_expert.py"),
}
HOPPING = {
    "Bytewax, hopping windows": python_peer("bytewax_hopping.py"),
    "Quix Streams, hopping windows": python_peer("quix_hopping.py"),
}
