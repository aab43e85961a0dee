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
from mfdstream.worker.patience import Patience
from mfdstream.worker.store import Position, Store
from mfdvd.timebase import MINUTE_MS

EVERY_SECONDS = 2
STALL_MS = 2 * MINUTE_MS


class Upkeep:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        kafka: Kafka,
        app: BatchApp,
        agents: Agents,
        clock: Clock,
    ) -> None:
        self._topics = settings.topics
        self._store, self._kafka, self._app, self._agents = store, kafka, app, agents
        self._clock = clock
        self._renewed_at_ms = self._moving_at_ms = clock()
        self._attempts = 0

    async def round(self) -> None:
        """The consumer retries a lost broker without a word, so the broker is asked here."""
        moving_at_ms, self._moving_at_ms = self._moving_at_ms, 0
        await self._store.require_sound()
        if self._clock() - self._renewed_at_ms >= MINUTE_MS:
            await self._store.renew()
            self._renewed_at_ms = self._clock()
        inputs = await self._kafka.partitions(*self._topics.inputs)
        ends = await self._kafka.ends(filter(self._app.owns, inputs))
        positions = (await self._store.snapshot()).positions

        # A round that fails leaves 0 behind, so that an outage does not count as a stall.
        behind = any(positions.get(p, Position()).offset < end for p, end in ends.items())
        stuck = behind and moving_at_ms and self._agents.attempts == self._attempts
        self._attempts = self._agents.attempts
        self._moving_at_ms = moving_at_ms if stuck else self._clock()
        if self._clock() - self._moving_at_ms >= STALL_MS:
            raise RestartError("Kafka has records for this worker, but none has come for 2 minutes")


async def report_status(path: Path, patience: Patience) -> None:
    """A probe can tell from the file's age that the worker lives, and from its text how it is."""
    while True:
        await asyncio.sleep(EVERY_SECONDS)
        write_whole(path, f"{patience.trouble or 'ok'}\n".encode())
