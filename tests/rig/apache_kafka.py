"""One Apache Kafka node from Maven, on loopback."""

import fcntl
import shutil
import subprocess
import tempfile
import uuid
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from mfdstream.services.embedded import LOOPBACK, free_port, server

POM = Path(__file__).with_name("pom.xml")
RESOLVER = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath"


def missing_tools():
    return [tool for tool in ("java", "mvn") if not shutil.which(tool)]


@cache
def class_path(pom):
    """Have Maven fetch what the file names, and return where it is."""
    with POM.open() as lock, tempfile.NamedTemporaryFile("r") as output:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Two Mavens at once spoil each other's downloads.
        _run("mvn", "-q", "-B", "-f", pom, RESOLVER, f"-Dmdep.outputFile={output.name}")
        return Path(output.name).read_text()


class ApacheKafka:
    """A broker that can be killed and started again on its own data."""

    def __init__(self, folder, more):
        self.port, controller_port = free_port(), free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        listeners = [f"PLAINTEXT://{self.address}", f"CONTROLLER://{LOOPBACK}:{controller_port}"]
        properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": f"1@{LOOPBACK}:{controller_port}",
            "log.dirs": folder / "logs",
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            # A killed broker cannot register again until its session has run out.
            "broker.session.timeout.ms": 3000,
            "broker.heartbeat.interval.ms": 500,
            **more.get("properties", {}),
            "listeners": ",".join([*listeners, *more.get("listeners", ())]),
        }
        self._config = folder / "server.properties"
        self._config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))

        self._java = [
            shutil.which("java"),
            "-Xmx512m",
            "-XX:TieredStopAtLevel=1",
            "-XX:-UsePerfData",
        ]
        self._java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        self._java += ["-cp", class_path(POM)]
        storage = [
            "format",
            "-t",
            uuid.uuid4().hex[:22],
            "-c",
            self._config,
            *more.get("format", ()),
        ]
        _run(*self._java, "kafka.tools.StorageTool", *storage)
        self._running = ExitStack()

    def start(self):
        command = [*self._java, "kafka.Kafka", self._config]
        self._running.enter_context(server("Apache Kafka", command, self.port, timeout_seconds=120))

    def kill(self):
        self._running.close()


@contextmanager
def apache_kafka(**more):
    """`more` may hold further `listeners`, `properties`, and arguments to `format`."""
    with tempfile.TemporaryDirectory(prefix="apache-kafka-") as name:
        broker = ApacheKafka(Path(name), more)
        try:
            broker.start()
            yield broker
        finally:
            broker.kill()


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
