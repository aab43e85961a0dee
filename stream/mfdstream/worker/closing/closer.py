"""Close the steps that the watermark has passed, and publish their messages.

A read ends here: `mfdvd.measuring` counts it, and `mfdvd.output` writes the message.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from itertools import groupby, takewhile

from mfdstream.config.settings import Settings
from mfdstream.runtime.clock import Clock, Throttle
from mfdstream.services.kafka import Kafka, Partition
from mfdstream.worker.closing.alerter import Alerter
from mfdstream.worker.closing.publisher import Publisher, missing_until_ms
from mfdstream.worker.closing.step_inputs import StepInputs
from mfdstream.worker.closing.step_log import CameraLog, FeedLog, tell_models
from mfdstream.worker.closing.watermark import Watermark
from mfdstream.worker.next_close import FETCH_AHEAD_MS
from mfdstream.worker.state.cursor import Cursor
from mfdstream.worker.state.notices import Notices, models_in_use
from mfdstream.worker.state.step_store import StepStore
from mfdstream.worker.state.store import Store
from mfdstream.worker.state.values import Bucket, Snapshot
from mfdvd.labels import Labels
from mfdvd.measuring.steps import Step, StepReads, Timeline
from mfdvd.measuring.windows import Windows
from mfdvd.model import FreeFlow, Model
from mfdvd.output.advice import Signposts
from mfdvd.output.message import messages_for
from mfdvd.output.road_notices import RoadNotices
from mfdvd.sensors.free_flow import of_models
from mfdvd.timebase import MINUTE_MS, SECOND_MS, rfc3339

log = logging.getLogger(__name__)

# Through a backlog, messages go out after this many steps at most.
_STEPS_PER_TURN = 100
# And the roads are worked out this often at most, as workers look for them no sooner.
_ROADS_MS = 2000


class _OvertakenError(Exception):
    """Another closer has moved the output on, or a failover has taken the state back."""


class Closer:
    """One worker runs a closer at a time. If two overlap, Redis lets only one close each step."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        kafka: Kafka,
        fallback_models: Mapping[str, Model],
        clock: Clock,
        busy: asyncio.Lock,
        input_partitions: Callable[[], Awaitable[list[Partition]]],
        signposts: Signposts,
    ) -> None:
        """`busy` is held while a step is closed, so that the agents can let it go first."""
        self._settings = settings
        self._topics = settings.topics
        self._layout = settings.layout
        self._store, self._steps = store, StepStore(store)
        self._kafka = kafka
        self._clock, self._busy, self._input_partitions = clock, busy, input_partitions
        self._watermark = Watermark(
            self._topics.reads, settings.grace_ms, int(settings.idle * SECOND_MS)
        )
        self._fallback_models = fallback_models
        self._published_models: dict[str, bytes] | None = None
        self._models: dict[str, Model] = {}
        self._inputs = StepInputs(self._store, self._layout, FreeFlow())
        self._camera_log, self._feed_log = CameraLog(), FeedLog(clock)
        self._roads, self._road_times = RoadNotices(self._layout, {}), Throttle(clock, _ROADS_MS)
        self._cursor = Cursor()
        self._windows: Windows | None = None
        self._publisher: Publisher | None = None
        self._alerter = Alerter(settings, kafka, clock, signposts)
        # The last step closed as Redis has it, and the last seal up to which all is closed.
        self._closed_ms: int | None = None
        self._caught_up_ms = 0
        self._waiting_since_ms = clock()

    async def turn(self) -> bool:
        """Do what is due. Return whether more is waiting. It is safe to call after a failure."""
        try:
            self._publisher = self._publisher or await Publisher.open(self._settings, self._kafka)
            closed = await self._close_sealed(snapshot := await self._seal(), self._publisher)
            messages, last_ms = await self._steps.outbox()
            if not closed:
                await self._alerter.announce(messages, self._roads)
            if messages:
                await self._publisher.publish(messages)
                await self._steps.published(last_ms)
            if closed and self._windows:
                self._windows.make_room()
            elif self._windows:
                await self._fetch_ahead(self._windows, snapshot)
            if self._roads.are_new and self._road_times.due("roads"):
                await self._steps.note_roads(self._roads.take())
        except _OvertakenError:
            log.info("another worker or a failover has changed the state, so it is read again")
            self._forget()
            return True
        except Exception:
            # What is in memory may be ahead of Redis now, or behind the topic.
            self._forget()
            raise
        return closed == _STEPS_PER_TURN

    def _forget(self) -> None:
        self._windows = self._publisher = None
        self._alerter.forget()

    async def _seal(self) -> Snapshot:
        """Record that the steps up to the watermark take no more reads. Later ones are late."""
        positions, sealed_ms, *_ = snapshot = await self._store.snapshot()
        step_ms, now_ms = self._layout.step_ms, self._clock()
        if self._watermark.look(positions, sealed_ms, now_ms) >= sealed_ms + step_ms:
            ends = await self._kafka.ends(await self._input_partitions())
            if (watermark_ms := self._watermark.advance(ends)) < sealed_ms + step_ms:
                self._report_wait(snapshot, ends, now_ms)
                return snapshot
            end_ms = watermark_ms // step_ms * step_ms
            await self._steps.seal(end_ms, self._watermark.lead_ms, positions)
            snapshot = await self._store.snapshot()
        self._waiting_since_ms = now_ms
        return snapshot

    async def _fetch_ahead(self, windows: Windows, snapshot: Snapshot) -> None:
        end_ms = snapshot.sealed_ms + self._layout.step_ms
        # A partition that is behind the seal was passed over as idle.
        clocks_ms = (position.now_ms for position in snapshot.positions.values())
        slowest_ms = min((own_ms for own_ms in clocks_ms if own_ms > snapshot.sealed_ms), default=0)
        is_near = slowest_ms + FETCH_AHEAD_MS >= end_ms + self._settings.grace_ms
        if is_near and not self._inputs.has_fetched(end_ms):
            windows.prepare_delays(end_ms, (await self._inputs.fetch_ahead(end_ms)).by_region)

    async def _close_sealed(self, snapshot: Snapshot, publisher: Publisher) -> int:
        """Measure the sealed steps, and put their messages in the outbox. Return how many."""
        sealed_ms = snapshot.sealed_ms
        if not sealed_ms or (self._windows and self._closed_ms and sealed_ms == self._caught_up_ms):
            return 0
        await self._refresh_models(sealed_ms)
        # Until a step has closed, where to begin is open: the first sealed reads settle it.
        if not (self._windows and self._closed_ms):
            snapshot = await self._resume(publisher, snapshot)
            if self._closed_ms:  # Any windows that wait here are empty, and another closer began.
                self._windows = None
        if not self._windows:
            self._windows = await self._restore()
            self._roads = RoadNotices(self._layout, self._models)
            # What an earlier closer left unpublished goes first.
            await self._alerter.announce((await self._steps.outbox())[0], self._roads)
        windows = self._windows
        timeline, step_ms = self._cursor.timeline, self._layout.step_ms
        waiting = await self._store.reads.buckets(self._closed_ms or 0, sealed_ms)

        for closed in range(_STEPS_PER_TURN):
            end_ms = timeline.next_end(step_ms, next((bucket.due_ms for bucket in waiting), None))
            if end_ms is None or end_ms > sealed_ms:
                if sealed_ms != self._closed_ms:
                    await self._steps.catch_up(sealed_ms, self._layout)
                self._caught_up_ms = sealed_ms
                return closed
            due = list(takewhile(lambda bucket: bucket.due_ms == end_ms, waiting))  # noqa: B023
            async with self._busy:
                arrivals = [await self._reads(bucket, waiting.pop(bucket)) for bucket in due]
                await self._close(windows, end_ms, arrivals, snapshot, publisher)
        return _STEPS_PER_TURN

    async def _close(
        self,
        windows: Windows,
        end_ms: int,
        arrivals: list[StepReads],
        snapshot: Snapshot,
        publisher: Publisher,
    ) -> None:
        cursor, layout = self._cursor, self._layout
        samples = await self._inputs.samples(end_ms)
        unread = await self._unread(end_ms)
        await self._store.require_sound()
        lead_ms, overdue_ms = snapshot.overdue_ms
        silent_from_ms = lead_ms if lead_ms < end_ms <= overdue_ms else None
        step = cursor.timeline.advance(end_ms, self._layout.step_ms, arrivals, silent_from_ms)
        (measurements,) = windows.close([step._replace(unread=unread)], samples.by_region)
        messages = messages_for(
            measurements,
            self._models,
            cursor.states,
            snapshot.lost_until_ms,
            is_real=0 < snapshot.real_from_ms <= end_ms,
        )
        publisher.restore_states(end_ms, cursor.states)
        cursor.cameras = windows.memory
        notices = Notices(silent=windows.silent_cameras, faults=windows.faults)
        if not await self._steps.close_step(
            self._closed_ms, cursor, messages, notices, arrivals, layout
        ):
            raise _OvertakenError
        if self._closed_ms is None:
            log.info("the first windows end at %s", rfc3339(end_ms))
        self._closed_ms = end_ms
        self._roads.note(measurements, messages, samples.by_region)
        self._camera_log.note(notices, end_ms)
        self._feed_log.note(measurements, samples.held, samples.without_free_flow)
        # Now, while the roads are those of this step.
        await self._alerter.announce(messages, self._roads)

    async def _resume(self, publisher: Publisher, snapshot: Snapshot) -> Snapshot:
        """Take up the cursor. Return the snapshot with any loss that only the output shows."""
        self._cursor = await self._steps.cursor()
        self._closed_ms = self._cursor.timeline.closed_ms
        sealed = {} if self._closed_ms else await self._store.reads.buckets(0, snapshot.sealed_ms)
        if not (sealed and publisher.last_end_ms):
            return snapshot
        first_end_ms, first_sample_ms = min(sealed).due_ms, await self._steps.first_sample_ms()
        until_ms = await missing_until_ms(
            self._settings, self._kafka, first_end_ms, first_sample_ms
        )
        if until_ms > snapshot.lost_until_ms:
            log.warning("Kafka no longer has all the input from before %s", rfc3339(until_ms))
            await self._steps.note_loss(until_ms)
            snapshot = snapshot._replace(input_lost_until_ms=until_ms)
        if snapshot.lost_until_ms:
            # Kafka may have deleted reads that were never published. Their windows still go out.
            last_ms = min(publisher.last_end_ms, first_end_ms - 1)
            last_ms -= last_ms % self._layout.step_ms
            self._cursor.timeline = Timeline(closed_ms=last_ms, last_data_ms=last_ms)
        return snapshot

    async def _restore(self) -> Windows:
        """Build the sliding windows again from the steps already closed."""
        windows = Windows(self._layout, self._cursor.cameras)
        if closed_ms := self._closed_ms:
            log.info("going on from the windows that end at %s", rfc3339(closed_ms))
            buckets = await self._store.reads.buckets(closed_ms - self._layout.reads_ms, closed_ms)
            for end_ms, due in groupby(buckets, lambda bucket: bucket.due_ms):
                arrivals = [await self._reads(bucket, buckets[bucket]) for bucket in due]
                step = Step(end_ms, arrivals, None, unread=await self._unread(end_ms))
                windows.restore(closed_ms, step)
        return windows

    async def _unread(self, end_ms: int) -> Labels | None:
        counted = any(r.camera_set and r.camera_set.peak for r in self._layout.regions)
        return await self._steps.unread(end_ms) if counted else None

    async def _reads(self, bucket: Bucket, first_ms: int) -> StepReads:
        if reads := await self._inputs.reads(bucket, first_ms):
            return reads
        if (await self._steps.cursor()).timeline.closed_ms == self._closed_ms:
            await self._store.give_up(f"Redis has lost the reads of {rfc3339(bucket.own_ms)}")
        raise _OvertakenError

    def _report_wait(self, snapshot: Snapshot, ends: Mapping[Partition, int], now_ms: int) -> None:
        if now_ms - self._waiting_since_ms >= MINUTE_MS and (held := self._watermark.waiting_for):
            self._waiting_since_ms = now_ms
            unread = snapshot.lag(held, ends[held])
            log.warning(
                "the windows wait for %s partition %d, with %d records unread", *held, unread
            )

    async def _refresh_models(self, sealed_ms: int) -> None:
        published = await self._steps.models()
        if published == self._published_models:
            return
        self._windows = None  # Another camera set means that the whole window is counted again.
        parsed = {region: Model.parse(text) for region, text in published.items()}
        self._models = self._settings.with_own_days({**self._fallback_models, **parsed})
        self._layout = self._settings.layout.under(self._models)
        regions = [region.name for region in self._layout.regions]
        used = {region: self._models[region] for region in regions if region in self._models}
        self._inputs = StepInputs(self._store, self._layout, of_models(used.values()))
        before = (await self._store.notices()).models
        await self._steps.note_models(models_in_use(used, before, sealed_ms))
        self._published_models = published
        tell_models(self._settings, self._fallback_models, parsed)
