"""What a worker checks every few seconds, whether or not any input comes."""

import asyncio
import logging
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from mfdstream.config.settings import Settings
from mfdstream.errors import RestartError
from mfdstream.runtime.clock import Clock
from mfdstream.runtime.output_files import write_whole
from mfdstream.services.adapter.faust_app import BatchApp
from mfdstream.services.kafka import Kafka, Partition
from mfdstream.worker.health.status import MUTE, STALL_MS, SiteStatus, WorkerStatus
from mfdstream.worker.intake.agents import Agents
from mfdstream.worker.state.store import Store
from mfdvd.timebase import MINUTE_MS, SECOND_MS

log = logging.getLogger(__name__)

EVERY_SECONDS = 2


class Monitor:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        kafka: Kafka,
        app: BatchApp,
        agents: Agents,
        worker_status: WorkerStatus,
        clock: Clock,
    ) -> None:
        self._store, self._kafka, self._app, self._agents = store, kafka, app, agents
        self._worker_status, self._clock = worker_status, clock
        self._renewed_at_ms = self._moving_at_ms = clock()
        self._attempts = 0
        self._topics = settings.topics
        self._patience_ms = settings.stale_after_seconds * SECOND_MS
        self._records: Counter[str] | None = None
        self._unanswered_since_ms: int | None = None

    async def round(self) -> None:
        """The consumer retries a lost broker without a word, so the broker is asked here."""
        moving_at_ms, self._moving_at_ms = self._moving_at_ms, 0
        await self._store.require_sound()
        if self._clock() - self._renewed_at_ms >= MINUTE_MS:
            await self._store.renew()
            self._renewed_at_ms = self._clock()
        site = self._worker_status.site = await self._survey()

        # A round that fails leaves 0 behind, so that an outage does not count as a stall.
        behind = any(lag and self._app.owns(partition) for partition, lag in site.lag.items())
        moved, self._attempts = self._agents.attempts > self._attempts, self._agents.attempts
        stuck = behind and moving_at_ms and not moved
        if moved or not any(site.lag.values()):
            self._worker_status.starved = False
        self._moving_at_ms = moving_at_ms if stuck else self._clock()
        if self._clock() - self._moving_at_ms >= STALL_MS:
            self._worker_status.starved = True
            raise RestartError("Kafka has records for this worker, but none has come for 2 minutes")

    async def _survey(self) -> SiteStatus:
        inputs = await self._agents.inputs.partitions()
        ends = await self._kafka.ends([*inputs, *await self._kafka.partitions(self._topics.ratios)])
        positions, sealed_ms, *_ = snapshot = await self._store.snapshot()
        lag = {partition: snapshot.lag(partition, ends[partition]) for partition in inputs}
        self._note_output(ends, lag)
        notices, before = await self._store.notices(), self._worker_status.site
        is_same = before and before.notices.roads_end == notices.roads_end
        return SiteStatus(
            lag,
            sealed_ms,
            max((position.front_ms for position in positions.values()), default=0),
            await self._store.counts(),
            notices,
            before.roads if before and is_same else await self._store.roads(),
        )

    def _note_output(self, ends: Mapping[Partition, int], lag: Mapping[Partition, int]) -> None:
        """Whatever the cause, a site that gets reads and publishes nothing is not ready."""
        reads, ratios, records = self._topics.reads, self._topics.ratios, Counter[str]()
        for partition, end in ends.items():
            records[partition.topic] += end
        before, self._records = self._records or records, records
        waiting = any(count for partition, count in lag.items() if partition.topic == reads)
        if records[ratios] != before[ratios]:
            self._unanswered_since_ms = None
        elif self._unanswered_since_ms is None and (waiting or records[reads] != before[reads]):
            self._unanswered_since_ms = self._clock()
        since_ms = self._unanswered_since_ms
        is_mute = since_ms is not None and self._clock() - since_ms >= self._patience_ms
        if is_mute and not self._worker_status.mute:
            log.warning("%s; see the warnings above, and %s", MUTE, self._topics.rejects)
        self._worker_status.mute = is_mute


async def report_status(path: Path, worker_status: WorkerStatus) -> None:
    """A probe can tell from the file's age that the worker lives, and from its text how it is."""
    while True:
        await asyncio.sleep(EVERY_SECONDS)
        write_whole(path, f"{worker_status.trouble or 'ok'}\n".encode())
