"""What a worker checks every few seconds, whether or not any input comes."""

import asyncio
from pathlib import Path

from mfdstream.clock import Clock
from mfdstream.errors import RestartError
from mfdstream.kafka import Kafka
from mfdstream.outputs import write_whole
from mfdstream.settings import Settings
from mfdstream.worker.agents import Agents
from mfdstream.worker.batches import BatchApp
from mfdstream.worker.store import Store
from mfdstream.worker.vitals import STALL_MS, Site, Vitals
from mfdvd.timebase import MINUTE_MS

EVERY_SECONDS = 2


class Upkeep:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        kafka: Kafka,
        app: BatchApp,
        agents: Agents,
        vitals: Vitals,
        clock: Clock,
    ) -> None:
        self._topics = settings.topics
        self._store, self._kafka, self._app, self._agents = store, kafka, app, agents
        self._vitals, self._clock = vitals, clock
        self._renewed_at_ms = self._moving_at_ms = clock()
        self._attempts = 0

    async def round(self) -> None:
        """The consumer retries a lost broker without a word, so the broker is asked here."""
        moving_at_ms, self._moving_at_ms = self._moving_at_ms, 0
        await self._store.require_sound()
        if self._clock() - self._renewed_at_ms >= MINUTE_MS:
            await self._store.renew()
            self._renewed_at_ms = self._clock()
        site = self._vitals.site = await self._survey()

        # A round that fails leaves 0 behind, so that an outage does not count as a stall.
        behind = any(lag and self._app.owns(partition) for partition, lag in site.lag.items())
        moved, self._attempts = self._agents.attempts > self._attempts, self._agents.attempts
        stuck = behind and moving_at_ms and not moved
        if moved or not any(site.lag.values()):
            self._vitals.starved = False
        self._moving_at_ms = moving_at_ms if stuck else self._clock()
        if self._clock() - self._moving_at_ms >= STALL_MS:
            self._vitals.starved = True
            raise RestartError("Kafka has records for this worker, but none has come for 2 minutes")

    async def _survey(self) -> Site:
        ends = await self._kafka.ends(await self._kafka.partitions(*self._topics.inputs))
        positions, sealed_ms, _ = snapshot = await self._store.snapshot()
        return Site(
            {partition: snapshot.unread(partition, end) for partition, end in ends.items()},
            sealed_ms,
            max((position.clock.front_ms for position in positions.values()), default=0),
            await self._store.counts(),
            await self._store.notices(),
        )


async def report_status(path: Path, vitals: Vitals) -> None:
    """A probe can tell from the file's age that the worker lives, and from its text how it is."""
    while True:
        await asyncio.sleep(EVERY_SECONDS)
        write_whole(path, f"{vitals.trouble or 'ok'}\n".encode())
