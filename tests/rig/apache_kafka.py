"""One Apache Kafka node from Maven, on loopback."""

import shutil
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

from mfdstream.embedded import LOOPBACK, free_port, server

POM = Path(__file__).with_name("pom.xml")
RESOLVER = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath"


def missing_tools():
    return [tool for tool in ("java", "mvn") if not shutil.which(tool)]


@contextmanager
def apache_kafka():
    """Yield HOST:PORT."""
    with tempfile.TemporaryDirectory(prefix="apache-kafka-") as name:
        folder = Path(name)
        port, controller_port = free_port(), free_port()
        properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "listeners": f"PLAINTEXT://{LOOPBACK}:{port},CONTROLLER://{LOOPBACK}:{controller_port}",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": f"1@{LOOPBACK}:{controller_port}",
            "log.dirs": folder / "logs",
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
        }
        config = folder / "server.properties"
        config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))

        _run("mvn", "-q", "-B", "-f", POM, RESOLVER, f"-Dmdep.outputFile={folder / 'classpath'}")
        java = [shutil.which("java"), "-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
        java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        java += ["-cp", (folder / "classpath").read_text()]
        _run(*java, "kafka.tools.StorageTool", "format", "-t", uuid.uuid4().hex[:22], "-c", config)
        with server("Apache Kafka", [*java, "kafka.Kafka", config], port, patience_seconds=120):
            yield f"{LOOPBACK}:{port}"


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
