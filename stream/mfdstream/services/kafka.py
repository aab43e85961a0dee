"""Plain Kafka clients: topics, producing, and reading outside the workers' group."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.conn import create_conn
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code

from mfdstream.config.security import kafka_options
from mfdstream.config.settings import Settings
from mfdstream.errors import OutageError, ServiceError
from mfdvd.model import MOST_BYTES

_TIMEOUT_SECONDS = 15
_RETRY_SECONDS = 0.1
_BROKER_DEFAULT = -1
_UNREACHABLE = (errors.KafkaConnectionError, errors.NodeNotReadyError, errors.RequestTimedOutError)
# Waiting would not help with these.
_NOT_ALLOWED = (errors.TopicAuthorizationFailedError, errors.MessageSizeTooLargeError)
_NOT_LET_IN = (
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
)


class Partition(NamedTuple):
    topic: str
    partition: int


class Record(NamedTuple):
    topic: str
    value: bytes
    key: bytes | None = None
    partition: int | None = None


class Kafka:
    """A connection to the cluster. Every method may raise `ServiceError`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._address = settings.broker_address
        self._security = kafka_options(settings)
        self._client = {
            "bootstrap_servers": self._address,
            "client_id": settings.name,
            "request_timeout_ms": _TIMEOUT_SECONDS * 1000,
            **self._security,
        }
        self._admin = AIOKafkaAdminClient(**self._client)
        # Not idempotent: the embedded broker cannot do that, and repeats are allowed.
        self._producer = AIOKafkaProducer(
            **self._client, acks="all", max_request_size=2 * MOST_BYTES
        )
        # It sees past open transactions, so a partition that one holds up is not taken for idle.
        self._offsets = AIOKafkaConsumer(**self._client, isolation_level="read_uncommitted")

    async def create_missing(self, topics: Iterable[str]) -> None:
        """Create what is not there yet, and wait until it has leaders."""
        topics = list(topics)
        with self._explained("create topics"):
            existing = await self._admin.list_topics()
            if missing := [self._new_topic(name) for name in topics if name not in existing]:
                for name, code, *why in (await self._admin.create_topics(missing)).topic_errors:
                    if code and code != TopicAlreadyExistsError.errno:
                        reason = why[0] if why and why[0] else for_code(code).__name__
                        raise ServiceError(f"Kafka would not create the topic {name}: {reason}")
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                while not await self._all_led(topics):  # noqa: ASYNC110
                    await asyncio.sleep(_RETRY_SECONDS)

    async def cluster_id(self) -> str:
        with self._explained("describe the cluster"):
            return str((await self._admin.describe_cluster())["cluster_id"])

    async def partitions(self, *topics: str) -> list[Partition]:
        with self._explained("list partitions"):
            described = await self._admin.describe_topics(list(topics))
            for topic in described:
                if topic["error_code"]:
                    raise for_code(topic["error_code"])(topic["topic"])
        return sorted(
            Partition(t["topic"], p["partition"]) for t in described for p in t["partitions"]
        )

    async def ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """Return the offset that each partition's next record will get.

        The embedded broker names a point inside its last batch. Batches are fetched whole, so a
        reader that has come that far is at the end all the same.
        """
        places = [TopicPartition(*partition) for partition in partitions]
        with self._explained("read offsets"):
            ends = await self._offsets.end_offsets(places) if places else {}
        return {Partition(*partition): offset for partition, offset in ends.items()}

    async def beginning(self, partition: Partition) -> int:
        with self._explained("read offsets"):
            (offset,) = (
                await self._offsets.beginning_offsets([TopicPartition(*partition)])
            ).values()
        return int(offset)

    async def produce(self, records: Iterable[Record]) -> None:
        """Return once the broker has them all."""
        with self._explained("produce"):
            sent = [await self._producer.send(*record) for record in records]
            for outcome in await asyncio.gather(*sent, return_exceptions=True):
                if isinstance(outcome, BaseException):
                    raise outcome

    async def latest(self, topic: str, count: int) -> list[bytes]:
        """Return about the last `count` values of each partition."""
        partitions = await self.partitions(topic)
        values: list[bytes] = []
        for partition, end in (await self.ends(partitions)).items():
            start, place = (
                max(await self.beginning(partition), end - count),
                TopicPartition(*partition),
            )
            if start < end:
                consumer = AIOKafkaConsumer(**self._client, fetch_max_wait_ms=100)
                with self._explained("consume"):
                    async with asyncio.timeout(_TIMEOUT_SECONDS), _started(consumer):
                        consumer.assign([place])
                        consumer.seek(place, start)
                        while await consumer.position(place) < end:
                            fetched = await consumer.getmany(timeout_ms=100)
                            values += [record.value for record in fetched.get(place, ())]
        return values

    @asynccontextmanager
    async def follow(
        self, topic: str, *, from_start: bool
    ) -> AsyncIterator[AsyncIterator[list[bytes]]]:
        """Yield an endless iterator over the topic's values, some at a time."""
        reset = "earliest" if from_start else "latest"
        consumer = AIOKafkaConsumer(**self._client, auto_offset_reset=reset, fetch_max_wait_ms=100)

        async def values() -> AsyncIterator[list[bytes]]:
            while True:
                with self._explained("consume"):
                    fetched = await consumer.getmany(timeout_ms=5000)
                if fetched:
                    yield [record.value for records in fetched.values() for record in records]
                else:
                    # aiokafka retries a lost broker for ever, which would look like a quiet topic.
                    await self.partitions(topic)

        async with AsyncExitStack() as stack:
            with self._explained("consume"):
                await stack.enter_async_context(_started(consumer))
                partitions = [
                    TopicPartition(*partition) for partition in await self.partitions(topic)
                ]
                consumer.assign(partitions)
                for partition in partitions:
                    await consumer.position(partition)
            yield values()

    async def __aenter__(self) -> "Kafka":
        async with AsyncExitStack() as stack:
            for stop in (self._admin.close, self._producer.stop, self._offsets.stop):
                stack.push_async_callback(_stop, stop)
            with self._explained("connect"):
                async with asyncio.timeout(_TIMEOUT_SECONDS):
                    await self._require_entry()
                    for client in (self._admin, self._producer, self._offsets):
                        await client.start()
            self._clients = stack.pop_all()
        return self

    async def __aexit__(self, *failure: object) -> None:
        await self._clients.aclose()

    async def _require_entry(self) -> None:
        """The clients report a refused certificate or password only as a failure to connect."""
        if self._security["security_protocol"] == "PLAINTEXT":
            return
        for address in self._address.split(","):
            parts = urlsplit(f"//{address}")
            with suppress(OSError, KafkaError):
                try:
                    connection = await create_conn(
                        parts.hostname, parts.port, request_timeout_ms=3000, **self._security
                    )
                except ssl.SSLCertVerificationError as error:
                    raise ServiceError(
                        f"the certificate of Kafka at {address} is not trusted "
                        f"({error.verify_message}); check kafka_ca_file"
                    ) from None
                except _NOT_LET_IN:
                    raise ServiceError(
                        f"Kafka at {address} refused the user name, the password or kafka_sasl"
                    ) from None
                connection.close()
                return

    def _new_topic(self, name: str) -> NewTopic:
        topics = self._settings.topics
        partitions = self._settings.partitions if name == topics.reads else 1
        for_models = {"cleanup.policy": "compact", "max.message.bytes": str(2 * MOST_BYTES)}
        configs = for_models if name == topics.models else {}
        topic = NewTopic(name, partitions, replication_factor=1, topic_configs=configs)
        topic.replication_factor = _BROKER_DEFAULT  # The constructor refuses this value.
        return topic

    async def _all_led(self, topics: list[str]) -> bool:
        return all(
            topic["partitions"]
            and all(partition["leader"] >= 0 for partition in topic["partitions"])
            for topic in await self._admin.describe_topics(topics)
        )

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except (*_UNREACHABLE, OSError) as error:
            raise OutageError(f"cannot reach Kafka at {self._address}") from error
        except KafkaError as error:
            kind = ServiceError if isinstance(error, _NOT_ALLOWED) else OutageError
            raise kind(f"Kafka at {self._address} failed to {action}: {error}") from error


@asynccontextmanager
async def _started(consumer: AIOKafkaConsumer) -> AsyncIterator[None]:
    try:
        await consumer.start()
        yield
    finally:
        await _stop(consumer.stop)


async def _stop(stop: Callable[[], Awaitable[None]]) -> None:
    """A client that was retrying raises its own task's cancellation, which would pass for ours."""
    await asyncio.gather(stop(), return_exceptions=True)
