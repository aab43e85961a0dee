"""Apache Kafka from Maven, on loopback."""

import asyncio
import fcntl
import shutil
import subprocess
import tempfile
import uuid
from contextlib import ExitStack, asynccontextmanager, contextmanager
from functools import cache
from pathlib import Path

from aiokafka.admin import AIOKafkaAdminClient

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
        if more.get("cluster"):  # It joins another node's controller.
            listeners.pop()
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
        self._java += ["-cp", f"{class_path(POM)}:{folder}"]
        if policy := more.get("compile"):
            _run("javac", "-proc:none", "-cp", class_path(POM), "-d", folder, policy)
        self.controller = f"{LOOPBACK}:{controller_port}"
        self.cluster = more.get("cluster") or uuid.uuid4().hex[:22]
        storage = [
            "format",
            "-t",
            self.cluster,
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


@contextmanager
def three_brokers():
    """Yield them by their ids. The first is also the only controller, so it must stay."""
    shared = {"offsets.topic.replication.factor": 3, "replica.lag.time.max.ms": 5000}
    with ExitStack() as stack:
        first = stack.enter_context(apache_kafka(properties=shared))
        joining = shared | {
            "process.roles": "broker",
            "controller.quorum.voters": f"1@{first.controller}",
        }
        joining["listener.security.protocol.map"] = "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT"
        others = (
            apache_kafka(cluster=first.cluster, properties=joining | {"node.id": n}) for n in (2, 3)
        )
        yield dict(enumerate([first, *map(stack.enter_context, others)], start=1))


@asynccontextmanager
async def administering(address):
    admin = AIOKafkaAdminClient(bootstrap_servers=address)
    await admin.start()
    try:
        yield admin
    finally:
        await admin.close()


async def delete_topic(address, kafka, topic):
    async with administering(address) as admin:
        await admin.delete_topics([topic])
    while not (await kafka.describe(topic))[0].error_code:  # noqa: ASYNC110
        await asyncio.sleep(0.05)


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
