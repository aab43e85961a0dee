"""How this worker is doing, and what it last saw of the whole site. Probes and pages read it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from mfdstream.runtime.clock import Clock
from mfdstream.services.kafka import Partition
from mfdstream.worker.state.notices import Notices
from mfdvd.output.roads import Roads
from mfdvd.timebase import MINUTE_MS

STALL_MS = 2 * MINUTE_MS
MUTE = "reads have come, but nothing is published"


@dataclass(frozen=True)
class SiteStatus:
    """What all workers share, as of the monitor's last round."""

    lag: Mapping[Partition, int]
    sealed_ms: int
    newest_read_ms: int
    counts: Mapping[str, int]
    notices: Notices
    roads: Sequence[Roads] = ()


class WorkerStatus:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._attempts: dict[object, int] = {}
        self._active_ms = clock()
        self.started = False
        # Kafka had records for this worker, and none came.
        self.starved = False
        self.mute = False
        self.outages: dict[object, str] = {}
        self.site: SiteStatus | None = None

    @property
    def trouble(self) -> str | None:
        troubles = (*self.outages.values(), "starting" * (not self.started), MUTE * self.mute)
        return next(filter(None, troubles), None)

    @property
    def stuck(self) -> bool:
        """An attempt never ends, or none is made. Waiting out an outage is neither."""
        since_ms = min(self._attempts.values(), default=self._active_ms)
        return self.starved or self._clock() - since_ms >= STALL_MS

    @contextmanager
    def attempting(self) -> Iterator[None]:
        self._attempts[ticket := object()] = self._clock()
        try:
            yield
        finally:
            del self._attempts[ticket]
            self._active_ms = self._clock()
