"""Plain Kafka clients: topics, producing, and reading outside the workers' group."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError, for_code

from mfdstream.config.settings import Settings
from mfdstream.errors import OutageError, ServiceError, TooLargeError
from mfdstream.runtime.clock import steady_ms
from mfdstream.services import topic_setup
from mfdstream.services.adapter import requests
from mfdstream.services.adapter.requests import Topic
from mfdstream.services.kafka_login import check_login, login_options
from mfdstream.services.kafka_reader import Partition, Reader
from mfdvd.model import MOST_BYTES

__all__ = ["Kafka", "NoRightError", "Partition", "Record", "client_timings", "partitions_of"]

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 15
_RETRY_SECONDS = 0.1
_LOOK_EVERY_MS = 3000
# Azure's Event Hubs is known by its host. It cuts the connection at a request of about 1 MiB.
_EVENT_HUBS, _EVENT_HUBS_BYTES = ".servicebus.", 1_000_000
_UNREACHABLE = (errors.KafkaConnectionError, errors.NodeNotReadyError, errors.RequestTimedOutError)
_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
_UNKNOWN_TOPIC = errors.UnknownTopicOrPartitionError.errno
_NOT_ALLOWED = errors.TopicAuthorizationFailedError.errno


class NoRightError(ServiceError):
    """We lack a right on `topic`."""

    def __init__(self, text: str, topic: str) -> None:
        super().__init__(text)
        self.topic = topic


class Record(NamedTuple):
    topic: str
    value: bytes | None
    key: bytes | None = None
    partition: int | None = None
    timestamp_ms: int | None = None


class Kafka:
    """A connection to the cluster. Every method may raise `ServiceError`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._address = settings.broker_address
        self._security = login_options(settings)
        self._client = {
            "bootstrap_servers": self._address,
            "client_id": settings.name,
            **client_timings(settings),
            **self._security,
        }
        self._admin = AIOKafkaAdminClient(**self._client)
        most_bytes = _EVENT_HUBS_BYTES if _EVENT_HUBS in self._address else 2 * MOST_BYTES
        # Not idempotent: the embedded broker cannot do that, and repeats are allowed.
        self._producer = AIOKafkaProducer(**self._client, acks="all", max_request_size=most_bytes)
        # It sees past open transactions, so a partition that one holds up is not taken for idle.
        self._offsets = AIOKafkaConsumer(**self._client, isolation_level="read_uncommitted")

    async def create_missing(self, topics: Iterable[str]) -> None:
        """Create what is not there yet, and wait until it has leaders."""
        names = list(topics)
        with self._explained("create topics"):
            for topic in await self.describe(*names):
                if topic.error_code == _NOT_ALLOWED:
                    raise errors.TopicAuthorizationFailedError(topic.name)
                if topic.error_code == _UNKNOWN_TOPIC:
                    await self._create(topic.name)
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                while not all(map(_is_led, await self.describe(*names))):  # noqa: ASYNC110
                    await asyncio.sleep(_RETRY_SECONDS)

    async def keep_models(self) -> None:
        """See to it that the models' topic is compacted, or else warn."""
        topic = self._settings.topics.models
        if not topic_setup.lets_records_expire(await self.configs(topic) or {}):
            return None
        with suppress(KafkaError, NotImplementedError):
            if not await requests.set_config(self._admin, topic, "cleanup.policy", "compact"):
                return log.info("%s let its models expire, so it is compacted now", topic)
        return log.warning("%s", topic_setup.compaction_remedy(topic))

    async def describe(self, *topics: str, rights: bool = False) -> list[Topic]:
        with self._explained("describe topics"):
            return await requests.describe(self._admin, list(topics), rights=rights)

    async def configs(self, topic: str) -> dict[str, str] | None:
        """None if we may not see them."""
        with self._explained("describe topics"), suppress(NotImplementedError):
            asked = [ConfigResource(ConfigResourceType.TOPIC, topic)]
            code, *_, entries = (await self._admin.describe_configs(asked))[0].resources[0]
            return None if code else {name: value for name, value, *_ in entries}
        return None

    async def may_join_group(self) -> bool | None:
        """None if the broker does not say."""
        try:
            with self._explained("describe the group"):
                (answer,) = await self._admin.describe_consumer_groups(
                    [self._settings.name], None, True
                )
        except (ServiceError, NotImplementedError) as error:
            return (
                False if isinstance(error.__cause__, errors.GroupAuthorizationFailedError) else None
            )
        bits = answer.groups[0][-1]
        rights = requests.rights_in(bits) if isinstance(bits, int) else None
        return None if rights is None else "Read" in rights

    async def groups(self) -> list[str]:
        """The consumer groups that we may see."""
        with self._explained("list groups"):
            try:
                return [name for name, _ in await self._admin.list_consumer_groups()]
            except (errors.ClusterAuthorizationFailedError, NotImplementedError):
                return []

    async def members(self, group: str) -> list[str]:
        """Each one's id starts with its client's id. It is empty if we may not see the group."""
        with self._explained("describe groups"):
            try:
                # One group at a time, and with its rights: aiokafka cannot read other answers.
                (answer,) = await self._admin.describe_consumer_groups([group], None, True)
            except (errors.GroupAuthorizationFailedError, NotImplementedError):
                return []
        return [member_id for member_id, *_ in answer.groups[0][5]]

    async def expire_members(self, group: str) -> None:
        with self._explained("describe groups"):
            await requests.wake_group(self._admin, group)

    async def brokers(self) -> int:
        with self._explained("describe the cluster"):
            return len((await self._admin.describe_cluster())["brokers"])

    async def cluster_id(self) -> str:
        with self._explained("describe the cluster"):
            return str((await self._admin.describe_cluster())["cluster_id"])

    async def existing(self, *topics: str) -> list[Topic]:
        described = await self.describe(*topics)
        with self._explained("list partitions"):
            for topic in described:
                if topic.error_code:
                    raise for_code(topic.error_code)(topic.name)
        return described

    async def present(self, *topics: str) -> list[Topic]:
        """As `existing`, but without those that are not there."""
        described = await self.describe(*topics) if topics else []
        names = [topic.name for topic in described if topic.error_code != _UNKNOWN_TOPIC]
        return await self.existing(*names) if names else []

    async def partitions(self, *topics: str) -> list[Partition]:
        return partitions_of(await self.existing(*topics))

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

    async def offset_at(self, partition: Partition, time_ms: int) -> int:
        """Return the offset of the first record that is stamped so late, or else the beginning."""
        with self._explained("read offsets"):
            place = TopicPartition(*partition)
            found = (await self._offsets.offsets_for_times({place: time_ms}))[place]
        return int(found.offset) if found else await self.beginning(partition)

    async def produce(self, records: Iterable[Record]) -> None:
        """Return once the broker has them all."""
        with self._explained("produce"):
            sent = []
            for record in records:
                if record.partition and record.partition not in await self._producer.partitions_for(
                    record.topic
                ):
                    await self._learn_of(record)
                sent.append(await self._producer.send(*record))
            for outcome in await asyncio.gather(*sent, return_exceptions=True):
                if isinstance(outcome, BaseException):
                    raise outcome

    async def latest(self, topic: str, count: int) -> list[bytes]:
        """Return about the last `count` values of each partition."""
        return [record.value for record in await self.slices(topic, slice(-count, None))]

    async def earliest(self, topic: str, count: int) -> list[bytes]:
        """Return at least the first `count` values that each partition still has."""
        return [record.value for record in await self.slices(topic, slice(count))]

    async def slices(self, topic: str, part: slice) -> list[Any]:
        """Return this part of each partition's records, and perhaps some after it."""
        records = []
        for partition, end in (await self.ends(await self.partitions(topic))).items():
            offsets = range(await self.beginning(partition), end)[part]
            records += await self.records(partition, offsets)
        return records

    async def records(
        self, partition: Partition, offsets: range, *, committed: bool = False
    ) -> list[Any]:
        """Some later ones may follow those asked for."""
        if not offsets:
            return []
        records, place = list[Any](), TopicPartition(*partition)
        consumer = AIOKafkaConsumer(
            **self._client,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=100,
            isolation_level="read_committed" if committed else "read_uncommitted",
        )
        with self._explained("consume"):
            async with asyncio.timeout(_TIMEOUT_SECONDS), _started(consumer):
                consumer.assign([place])
                consumer.seek(place, offsets.start)
                while await consumer.position(place) < offsets.stop:
                    records += (await consumer.getmany(timeout_ms=100)).get(place, ())
        return records

    async def some_records(
        self, partition: Partition, offsets: range, enough_bytes: int
    ) -> tuple[list[Any], int]:
        """Return the first committed records among these, and the offset to go on from."""
        if not offsets:
            return [], offsets.stop
        records, size, after = list[Any](), 0, offsets.start
        end = min(offsets.stop, (await self.ends([partition]))[partition])
        async with self.reader({partition: after}, at_once=True) as reader:
            while after < end and size < enough_bytes:
                fetched = (await reader.fetch()).get(partition, [])
                records += [record for record in fetched if record.offset < offsets.stop]
                size += sum(len(record.value or b"") for record in fetched)
                after = (await reader.offsets())[partition]
                await self.ends([partition])  # aiokafka would wait for a lost broker for ever.
        return records, after if after < end else offsets.stop

    @asynccontextmanager
    async def follow(
        self, topic: str, *, from_start: bool
    ) -> AsyncIterator[AsyncIterator[list[bytes]]]:
        """Yield an endless iterator over the topic's values, some at a time.

        Partitions that are added, and a topic that is made again, are read from their start.
        """
        consumer = AIOKafkaConsumer(
            **self._client, auto_offset_reset="earliest", fetch_max_wait_ms=100
        )

        async def assign(now: Topic, before: Topic | None) -> None:
            kept = consumer.assignment() if before and before.id == now.id else ()
            offsets = {place: await consumer.position(place) for place in kept}
            consumer.assign(places := [TopicPartition(*p) for p in partitions_of([now])])
            for place in offsets.keys() & places:
                consumer.seek(place, offsets[place])
            if before is None and not from_start:
                await consumer.seek_to_end(*places)

        async def values(known: Topic) -> AsyncIterator[list[bytes]]:
            looked_ms = steady_ms()
            while True:
                with self._explained("consume"):
                    fetched = await consumer.getmany(timeout_ms=_LOOK_EVERY_MS)
                if fetched:
                    yield [record.value for records in fetched.values() for record in records]
                # This also notices a lost broker, which aiokafka would retry for ever.
                if steady_ms() - looked_ms >= _LOOK_EVERY_MS:
                    (now,), looked_ms = await self.existing(topic), steady_ms()
                    if now.id != known.id or len(now.leaders) > len(known.leaders):
                        with self._explained("consume"):
                            async with asyncio.timeout(_TIMEOUT_SECONDS):
                                await assign(now, known)
                        known = now

        async with AsyncExitStack() as stack:
            with self._explained("consume"):
                await stack.enter_async_context(_started(consumer))
                (first,) = await self.existing(topic)
                await assign(first, None)
            yield values(first)

    @asynccontextmanager
    async def reader(
        self, starts: Mapping[Partition, int], *, at_once: bool = False
    ) -> AsyncIterator["Reader"]:
        """Read committed records from these offsets on, in no group, in bulk or `at_once`."""
        consumer = AIOKafkaConsumer(
            **self._client,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_min_bytes=1 if at_once else 1 << 20,
            fetch_max_wait_ms=100 if at_once else 500,
        )
        async with AsyncExitStack() as stack:
            with self._explained("consume"):
                await stack.enter_async_context(_started(consumer))
                consumer.assign([TopicPartition(*partition) for partition in starts])
                for partition, offset in starts.items():
                    consumer.seek(TopicPartition(*partition), offset)
            yield Reader(consumer, partial(self._explained, "consume"))

    async def __aenter__(self) -> "Kafka":
        async with AsyncExitStack() as stack:
            for stop in (self._admin.close, self._producer.stop, self._offsets.stop):
                stack.push_async_callback(_stop, stop)
            with self._explained("connect"):
                async with asyncio.timeout(_TIMEOUT_SECONDS):
                    await check_login(self._address, self._security)
                    for client in (self._admin, self._producer, self._offsets):
                        await client.start()
            self._clients = stack.pop_all()
        return self

    async def __aexit__(self, *failure: object) -> None:
        await self._clients.aclose()

    async def _create(self, name: str) -> None:
        for topic in topic_setup.candidates(name, self._settings, await self.brokers()):
            ((_, code, *why),) = (await self._admin.create_topics([topic])).topic_errors
            if code in (0, errors.TopicAlreadyExistsError.errno):
                return
            if code == _NOT_ALLOWED:
                break
            if for_code(code).retriable:
                raise for_code(code)(name)
        reason = why[0] if why and why[0] else for_code(code).__name__
        raise ServiceError(f"Kafka would not create the topic {name}: {reason}")

    async def _learn_of(self, record: Record) -> None:
        """The producer looks for new partitions only every few minutes."""
        await self._producer.client.force_metadata_update()
        if record.partition not in await self._producer.partitions_for(record.topic):
            raise errors.UnknownTopicOrPartitionError(record.topic)

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except (*_UNREACHABLE, OSError) as error:
            raise OutageError(f"cannot reach Kafka at {self._address}") from error
        except errors.TopicAuthorizationFailedError as error:
            raise NoRightError(
                f"Kafka at {self._address} gives us no right to {action} here: {error}; "
                "`mfdstream check` lists the rights that are missing",
                str(error.args[0]) if error.args else "",
            ) from error
        except KafkaError as error:
            kind = TooLargeError if isinstance(error, _TOO_LARGE) else OutageError
            raise kind(f"Kafka at {self._address} failed to {action}: {error}") from error


def client_timings(settings: Settings) -> dict[str, int]:
    """Azure drops a connection that is idle for 4 minutes, and may take 20 seconds to answer."""
    seconds = 60 if _EVENT_HUBS in settings.broker_address else _TIMEOUT_SECONDS
    return {
        "request_timeout_ms": seconds * 1000,
        "connections_max_idle_ms": 180_000,
        "metadata_max_age_ms": 180_000,
    }


def partitions_of(topics: Iterable[Topic]) -> list[Partition]:
    return sorted(Partition(topic.name, number) for topic in topics for number in topic.leaders)


def _is_led(topic: Topic) -> bool:
    return min(topic.leaders.values(), default=-1) >= 0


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
