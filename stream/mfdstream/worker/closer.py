"""Close the steps that the watermark has passed, and publish their messages."""

import logging
from collections.abc import Mapping
from itertools import takewhile

import orjson

from mfdstream.clock import Clock
from mfdstream.errors import ServiceError
from mfdstream.kafka import Kafka, Record
from mfdstream.settings import Settings
from mfdstream.worker.store import Bucket, Cursor, Store
from mfdstream.worker.watermark import Watermark
from mfdvd.labels import some
from mfdvd.message import messages_for
from mfdvd.model import Model
from mfdvd.timebase import SECOND_MS, rfc3339
from mfdvd.windows import StepReads, Windows, by_region

log = logging.getLogger(__name__)

# Through a backlog, messages go out after this many steps at most.
_STEPS_PER_TURN = 100


class _OvertakenError(Exception):
    """Another closer has moved the output on."""


class Closer:
    """One worker runs a closer at a time. If two overlap, Redis lets only one close each step."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        kafka: Kafka,
        fallback_models: Mapping[str, Model],
        clock: Clock,
    ) -> None:
        self._topics = settings.topics
        self._layout = settings.layout
        self._store = store
        self._kafka = kafka
        self._clock = clock
        self._watermark = Watermark(
            self._topics.reads, settings.grace_ms, int(settings.idle * SECOND_MS)
        )
        self._fallback_models = fallback_models
        self._published_models: dict[str, bytes] | None = None
        self._models: dict[str, Model] = {}
        self._dark: dict[str, set[str]] = {}
        self._cursor = Cursor()
        self._windows: Windows | None = None

    async def turn(self) -> bool:
        """Do what is due. Return whether more is waiting."""
        await self._seal()
        try:
            closed = await self._close_sealed()
        except _OvertakenError:
            self._windows = None
            return True
        messages, last_ms = await self._store.outbox()
        if messages:
            await self._kafka.produce(
                Record(self._topics.ratios, orjson.dumps(message), message["region"].encode())
                for message in messages
            )
            await self._store.published(last_ms)
        return closed == _STEPS_PER_TURN

    async def _seal(self) -> None:
        positions, sealed_ms = await self._store.snapshot()
        step_ms, topics = self._layout.step_ms, self._topics
        if self._watermark.at_most(positions) >= sealed_ms + step_ms:
            partitions = await self._kafka.partitions(
                topics.reads, topics.congestion, topics.models
            )
            ends = await self._kafka.ends(partitions)
            watermark_ms = self._watermark.advance(positions, ends, self._clock())
            if watermark_ms >= sealed_ms + step_ms:
                await self._store.seal(watermark_ms // step_ms * step_ms)

    async def _close_sealed(self) -> int:
        positions, sealed_ms = await self._store.snapshot()
        if self._windows and sealed_ms <= (self._windows.timeline.closed_ms or 0):
            return 0
        if sealed_ms:
            await self._refresh_models()
        windows = self._windows = self._windows or await self._restore()
        timeline, step_ms = windows.timeline, self._layout.step_ms
        lost_until_ms = max((position.lost_until_ms for position in positions.values()), default=0)
        waiting = await self._store.buckets(timeline.closed_ms or 0, sealed_ms)

        for closed in range(_STEPS_PER_TURN):
            end_ms = timeline.next_end(step_ms, next((bucket.due_ms for bucket in waiting), None))
            if end_ms is None or end_ms > sealed_ms:
                return closed
            due = list(takewhile(lambda bucket: bucket.due_ms == end_ms, waiting))  # noqa: B023
            arrivals = [await self._reads(bucket, waiting.pop(bucket)) for bucket in due]
            start_ms = end_ms - self._layout.longest_ms
            samples = by_region(await self._store.samples(start_ms, end_ms), self._layout)

            before_ms = timeline.closed_ms
            measurements = windows.close(end_ms, arrivals, samples)
            messages = messages_for(measurements, self._models, self._cursor.states, lost_until_ms)
            self._cursor.silences = {name: w.silences for name, w in windows.watches.items()}
            if not await self._store.close_step(before_ms, self._cursor, messages, start_ms):
                raise _OvertakenError
            if before_ms is None:
                log.info("the first windows end at %s", rfc3339(end_ms))
            self._report_outages(windows, end_ms)
        return _STEPS_PER_TURN

    async def _restore(self) -> Windows:
        """Build the sliding windows again from the sets of the steps already closed."""
        self._cursor = await self._store.cursor()
        layout = self._layout.under(self._models)
        windows = Windows(layout, self._cursor.timeline, self._cursor.silences)
        if closed_ms := self._cursor.timeline.closed_ms:
            log.info("going on from the windows that end at %s", rfc3339(closed_ms))
            buckets = await self._store.buckets(closed_ms - self._layout.longest_ms, closed_ms)
            for bucket, first_ms in buckets.items():
                windows.count([await self._reads(bucket, first_ms)])
        return windows

    async def _reads(self, bucket: Bucket, first_ms: int) -> StepReads:
        if reads := await self._store.reads(bucket, first_ms):
            return reads
        if (await self._store.cursor()).timeline.closed_ms != self._cursor.timeline.closed_ms:
            raise _OvertakenError
        raise ServiceError(
            f"Redis has lost the reads of the step that ends at {rfc3339(bucket.own_ms)}; set its "
            "maxmemory-policy to noeviction, and start afresh under another --name"
        )

    def _report_outages(self, windows: Windows, end_ms: int) -> None:
        for region, watch in windows.watches.items():
            before, now = self._dark.get(region, set()), set(watch.dark_cameras)
            self._dark[region] = now
            if gone := sorted(now - before):
                log.warning(
                    "%s at %s: silent for too long: %s", region, rfc3339(end_ms), some(gone)
                )
            if back := sorted(before - now):
                log.info("%s at %s: heard again: %s", region, rfc3339(end_ms), some(back))

    async def _refresh_models(self) -> None:
        published = await self._store.models()
        if published == self._published_models:
            return
        self._published_models = published
        self._windows = None  # Another camera set means that the whole window is counted again.
        self._models = {**self._fallback_models}
        self._models |= {region: Model.parse(text) for region, text in published.items()}
        regions = [region.name for region in self._layout.regions]
        for region in sorted(published.keys() - regions):
            log.warning("a model is published for %r, which is not one of the regions", region)
        for region in regions:
            if region not in self._models:
                log.info("%s has no model, so its messages carry no ratio", region)
                continue
            log.info("%s uses the model %r", region, self._models[region].version)
            if self._fallback_models.get(region) not in (None, self._models[region]):
                log.warning("%s: the published model goes before the one from --model", region)
