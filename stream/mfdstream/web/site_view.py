"""All that the page, the API and the metrics answer from. None of them waits on a server."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta

from mfdstream.config.settings import Settings
from mfdstream.inputs.files.positions import Positions
from mfdstream.runtime.clock import Clock
from mfdstream.web.recent import RecentMessages
from mfdstream.worker.health.status import WorkerStatus
from mfdstream.worker.state.notices import ModelInUse, Notices
from mfdvd.output.message import leading
from mfdvd.timebase import SECOND_MS


@dataclass(frozen=True)
class SiteView:
    """`clock` is the city's time."""

    settings: Settings
    recent: RecentMessages
    worker_status: WorkerStatus
    clock: Clock
    simulated: bool = False
    positions: Positions = field(default_factory=Positions)

    @property
    def ready(self) -> bool:
        return self.recent.current and not (self.worker_status.trouble or self.worker_status.stuck)

    @property
    def notices(self) -> Notices:
        return self.worker_status.site.notices if self.worker_status.site else Notices()

    def is_stale(self, end_ms: int) -> bool:
        """A window from the future says nothing of the present either."""
        return abs(self.clock() - end_ms) > self.settings.stale_after_seconds * SECOND_MS

    def leading_minutes(self, region: str) -> int:
        latest = self.recent.latest(s for s in self.recent.series if s.region == region)
        if not latest:
            return min(self.settings.window)
        return leading(entry.message for entry in latest)["window_minutes"]

    def model_age_ms(self, model: ModelInUse) -> int:
        """Since the last day that it was fitted on or, if it names none, since it came into use."""
        since_ms = model["since_ms"]
        with suppress(ValueError, OverflowError):
            next_day = datetime.fromisoformat(model["last_day"] or "") + timedelta(days=1)
            midnight = datetime.combine(next_day, time(), self.settings.zone)
            since_ms = int(midnight.timestamp()) * SECOND_MS
        return max(self.clock() - since_ms, 0)
