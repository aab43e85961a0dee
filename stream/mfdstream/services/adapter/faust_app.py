"""Make Faust hand its agents whole fetches, and commit only what they have stored.

Faust's event for each record costs ten times what our work on the record does, and Faust
acknowledges a record whose handler raised.

A read begins here, and goes on to worker/agents.py.
"""

import asyncio
import logging
import sys
from collections.abc import AsyncIterable, Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from tempfile import TemporaryDirectory
from typing import Any, cast

import faust
import mode
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    IllegalStateError,
    KafkaError,
    TopicAuthorizationFailedError,
)
from faust.exceptions import ConsumerNotStarted
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

from mfdstream.config.settings import Settings
from mfdstream.errors import RestartError, ServiceError
from mfdstream.runtime.clock import Clock, steady_ms
from mfdstream.services.adapter.fetches import Records, fetch_columns, positions
from mfdstream.services.kafka import Partition, client_timings
from mfdstream.services.kafka_login import login_options

log = logging.getLogger(__name__)

# Kafka's least. The embedded broker takes half of it to form a group.
_SESSION_SECONDS = 6
_COMMIT_EVERY_MS = 1000
_REPORT_QUIET_EVERY_MS = 1000
# The broker lets a trickle of records gather, up to this size.
_GATHER_BYTES = 512 * 1024
# Part of a batch's cost is for each camera in it, so a fetch has room for a dozen reads of each.
_FETCH_BYTES_A_CAMERA, _FEWEST_FETCH_BYTES, _MOST_FETCH_BYTES = 1 << 10, 1 << 20, 4 << 20
_REST_SECONDS = 0.2
_STOP_SECONDS = 5
_SURGE_FACTOR, _SURGE_RECORDS, _SURGE_WAIT_MS = 3, 5, 40
_NO_RECORDS = Records.of([])


@dataclass(frozen=True)
class Batch:
    """All the records of a partition in the offsets `[start, end)`. There may be none."""

    partition: Partition
    start: int
    end: int
    log_end: int | None
    records: Records


Handler = Callable[[Batch], Awaitable[None]]


class BatchApp:
    """A Faust app with one agent for each topic."""

    def __init__(self, settings: Settings, client_id: str, rest_ms: Callable[[], int]) -> None:
        """`rest_ms` says how long the broker may let records gather just now."""
        self._folder = TemporaryDirectory(prefix="mfdstream-")
        self._app = _App(
            settings.name,
            broker=[f"kafka://{address}" for address in settings.broker_address.split(",")],
            broker_client_id=client_id,
            broker_session_timeout=_SESSION_SECONDS,
            broker_heartbeat_interval=1,
            agent_supervisor=mode.CrashingSupervisor,
            datadir=self._folder.name,
            key_serializer="raw",
            value_serializer="raw",
            stream_buffer_maxsize=2,
            stream_recovery_delay=0,
            stream_wait_empty=False,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_bind="127.0.0.1",
            web_enabled=False,
        )
        self.left_running = False
        self._app.client_options = login_options(settings) | client_timings(settings)
        self._app.client_options["metadata_max_age_ms"] = 30_000
        self._app.rest_ms, self._app.models_topic = rest_ms, settings.topics.models
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def agent(self, topic: str, handle: Handler) -> None:
        """Give the topic's batches to `handle`, in order. If it raises, so does `run`."""

        async def agent(batches: AsyncIterable[Batch]) -> None:
            try:
                async for batch in batches:
                    await handle(batch)
            except Exception as error:
                if not self._failure.done():
                    self._failure.set_exception(error)
                raise

        channel = self._app.topic(topic, acks=False, schema=_Unopened())
        self._app.agent(channel, name=topic)(cast(Any, agent))

    async def run(self) -> None:
        """Consume until cancelled, or until something fails."""
        life = asyncio.create_task(self._live())
        try:
            await asyncio.wait([self._failure, life], return_when=asyncio.FIRST_COMPLETED)
            await (self._failure if self._failure.done() else life)
        finally:
            life.cancel()
            self._folder.cleanup()
            stopping = asyncio.create_task(self._app.stop())
            if (await asyncio.wait([stopping], timeout=_STOP_SECONDS))[1]:
                # It may yet rejoin the group and sit on partitions, so this process cannot go on.
                self.left_running = True

    def owns(self, partition: Partition) -> bool:
        try:
            return TP(*partition) in self._app.consumer.assignment()
        except ConsumerNotStarted:
            return False

    def commit(self, partition: Partition, offset: int) -> None:
        """Commit soon. Call it only once all before `offset` is stored."""
        self._thread.to_commit[partition] = offset

    def note_cameras(self, count: int) -> None:
        """Take the number of cameras in a batch. Fetches only ever grow."""
        wanted = min(count * _FETCH_BYTES_A_CAMERA, _MOST_FETCH_BYTES)
        self._thread.fetch_bytes = max(self._thread.fetch_bytes, wanted)

    async def rewind(self, partition: Partition, offset: int) -> None:
        """Fetch from here again, after a short rest."""
        await self._thread.call_thread(self._thread.rewind, partition, offset)

    @property
    def _thread(self) -> "_FetchThread":
        return cast(_FetchThread, cast(_Consumer, self._app.consumer)._thread)

    async def _live(self) -> None:
        try:
            await self._app.start()
        except KafkaError as error:
            raise RestartError(f"the Kafka consumer did not start: {error!r}") from error
        await self._app._crashed.wait()
        reason = self._app.crash_reason
        refused = isinstance(reason, GroupAuthorizationFailedError | TopicAuthorizationFailedError)
        kind = ServiceError if refused else RestartError
        raise kind(f"the Kafka consumer failed: {reason!r}")


class Surges:
    """Whether the last fetch brought records much faster than the one before, as in a burst."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._noted_ms, self._per_ms = clock, clock(), 0.0
        self.is_surging = False

    def note(self, records: int) -> None:
        if not records:
            return
        before_ms, self._noted_ms = self._noted_ms, self._clock()
        span_ms = max(self._noted_ms - before_ms, _SURGE_WAIT_MS)
        self.is_surging = records > _SURGE_FACTOR * self._per_ms * span_ms + _SURGE_RECORDS
        self._per_ms = records / span_ms


class _Unopened(faust.Schema[Any, Any]):
    def loads_value(self, app: Any, message: Any, **options: Any) -> Any:
        return message.value


class _FetchThread(driver.AIOKafkaConsumerThread):
    def __post_init__(self) -> None:
        super().__post_init__()
        self.to_commit: dict[Partition, int] = {}
        self._committed: dict[Partition, int] = {}
        self._committed_at_ms = self._reported_at_ms = 0
        self._surges, self.fetch_bytes = Surges(steady_ms), _FEWEST_FETCH_BYTES

    async def on_start(self) -> None:
        await super().on_start()
        fetch_columns(self._ensure_consumer(), self._limits, cast(_App, self.app).models_topic)

    def _limits(self) -> tuple[int, int]:
        """Return how long the broker may wait, and the size of a fetch.

        The worker learns of a burst only once that is stored, after the next fetch has gone out.
        So a surge shortens the wait here.
        """
        rest_ms = cast(_App, self.app).rest_ms()
        if self._surges.is_surging:
            rest_ms = min(rest_ms, _SURGE_WAIT_MS)
        return rest_ms, self.fetch_bytes

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        conf = self.app.conf
        return AIOKafkaConsumer(
            bootstrap_servers=driver.server_list(transport.url, transport.default_port),
            client_id=conf.broker_client_id,
            group_id=conf.id,
            session_timeout_ms=int(conf.broker_session_timeout * 1000),
            heartbeat_interval_ms=int(conf.broker_heartbeat_interval * 1000),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_min_bytes=_GATHER_BYTES,
            **cast(_App, self.app).client_options,
        )

    async def _fetch_records(
        self,
        consumer: AIOKafkaConsumer,
        active_partitions: set[TP],
        timeout: float | None = None,  # noqa: ASYNC109
        max_records: int | None = None,
    ) -> Any:
        if steady_ms() - self._committed_at_ms >= _COMMIT_EVERY_MS:
            await self._commit_stored(consumer)
        assignment, before = positions(consumer)
        answers = await super()._fetch_records(consumer, active_partitions, timeout)
        fetched = {partition: cast(Records, records) for partition, (records,) in answers.items()}
        self._surges.note(sum(map(len, fetched.values())))
        assignment_now, after = positions(consumer)
        if assignment_now is not assignment:
            before = {}

        # A position also moves without records, over transaction markers and deleted offsets.
        if report_quiet := steady_ms() - self._reported_at_ms >= _REPORT_QUIET_EVERY_MS:
            self._reported_at_ms = steady_ms()
        log_ends = {partition: consumer.highwater(partition) for partition in after}
        batches = {}
        for partition, end in after.items():
            if (records := fetched.get(cast(TP, partition), _NO_RECORDS)) or report_quiet:
                start = int(records.offsets[0]) if records else end
                if (asked := before.get(partition, start)) < start:
                    kept_from = (await consumer.beginning_offsets([partition]))[partition]
                    start = min(start, max(asked, kept_from))
                batch = Batch(Partition(*partition), start, end, log_ends[partition], records)
                batches[TP(*partition)] = [batch]
        return batches

    async def _commit_stored(self, consumer: AIOKafkaConsumer) -> None:
        self._committed_at_ms = steady_ms()
        assigned = consumer.assignment()
        offsets = {
            TopicPartition(*partition): offset
            for partition, offset in self.to_commit.copy().items()
            if partition in assigned and self._committed.get(partition) != offset
        }
        try:
            if offsets:
                await consumer.commit(offsets)
                self._committed |= offsets
        except KafkaError as error:
            # Redis has the offsets too, so a missed commit costs only some reading again.
            log.debug("offsets were not committed: %r", error)

    async def rewind(self, partition: Partition, offset: int) -> None:
        with suppress(IllegalStateError):  # Another worker has the partition by now.
            consumer, place = self._ensure_consumer(), TopicPartition(*partition)
            consumer.seek(place, offset)
            consumer.pause(place)
            asyncio.get_running_loop().call_later(_REST_SECONDS, self._resume, place)

    def _resume(self, place: TopicPartition) -> None:
        if self._consumer is not None and place in self._consumer.assignment():
            self._consumer.resume(place)

    async def on_thread_stop(self) -> None:
        if self._consumer is not None:
            await self._commit_stored(self._consumer)
        await super().on_thread_stop()


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _FetchThread:
        return _FetchThread(self, loop=self.loop, beacon=self.beacon)

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        # Faust drops an offset below the last that it saw, but a rewind must get through.
        offset = sys.maxsize
        return ConsumerMessage(
            *tp, offset, 0.0, 0, [], None, record, None, 0, 0, tp,
            generation_id=self.app.consumer_generation_id,
        )  # fmt: skip

    def on_buffer_full(self, tp: TP) -> None:
        """A full queue already holds the fetch up. Faust would also pause for a second."""


class _Transport(driver.Transport):
    Consumer = _Consumer


class _App(faust.App):
    client_options: dict[str, Any]
    rest_ms: Callable[[], int]
    models_topic: str

    class BootStrategy(faust.app.BootStrategy):
        enable_kafka_producer = False

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)
