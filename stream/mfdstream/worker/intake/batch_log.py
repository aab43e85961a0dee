"""Say in the log what was wrong with a stored batch: refusals, late reads, clocks and plates."""

import logging
from collections import Counter

from mfdstream.config.settings import Settings
from mfdstream.inputs.fields.conventions import ASK_FOR_ZONE
from mfdstream.inputs.plate_watch import PlateWatch, hashes_of
from mfdstream.runtime.clock import Clock, Throttle
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.kafka import Partition
from mfdstream.worker.intake.ingest import Effects
from mfdstream.worker.intake.other_events import OtherEvents
from mfdstream.worker.state.majority import Majority
from mfdstream.worker.state.partition_clock import CLOCK_TOLERANCE_MS, PartitionClock
from mfdstream.worker.state.values import Position
from mfdvd.labels import some
from mfdvd.sensors.feed_faults import CHECK_ZONES
from mfdvd.timebase import MINUTE_MS

log = logging.getLogger(__name__)

_WARNINGS = {
    "late": "%s reads came after the grace period and count only in later windows, from %s",
    "late_samples": "%s congestion samples came late and count only in later windows, from %s",
    "ahead": "%s reads are dated after their arrival; check --timezone and the clocks of %s",
}


class BatchLog:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._rejects, self._step_ms = settings.topics.rejects, settings.step_ms
        self._throttle, self._other_events = Throttle(clock, MINUTE_MS), OtherEvents()

    def note(self, topic: str, before: Position, effects: Effects) -> None:
        self._note_refusals(topic, effects)
        self._other_events.note(topic, effects.counts["dropped:other_event"], bool(effects.names))
        for kind, names in effects.sources.items():
            if self._throttle.due(kind):
                log.warning(_WARNINGS[kind], effects.counts[kind], some(names))
        if effects.feed_behind_ms and self._throttle.due("feed behind"):
            log.warning(
                "the newest congestion samples are %d minutes older than the reads, and count in "
                "no window; %s",
                effects.feed_behind_ms // MINUTE_MS,
                CHECK_ZONES,
            )
        self._note_doubted_leader(before.clock, effects.position.clock)
        self._note_fast_minority(effects.position.majority)

    def _note_refusals(self, topic: str, effects: Effects) -> None:
        for refusal in effects.refusals:
            if refusal.reason == "bad_model":
                log.warning("refused a model, and kept the one before: %s", refusal.detail)
        for reason, count in Counter(
            r.reason for r in effects.refusals if r.reason != "bad_model"
        ).items():
            if self._throttle.due(f"{topic} {reason}"):
                advice = ASK_FOR_ZONE if reason == "no_timezone" else f"see {self._rejects}"
                log.warning("refused %d on %s as %s; %s", count, topic, reason, advice)

    def _note_doubted_leader(self, before: PartitionClock, clock: PartitionClock) -> None:
        news = clock.latest_ms > before.latest_ms or not before.in_doubt
        if clock.in_doubt and news and self._throttle.due(f"fast {clock.latest_camera}"):
            ahead = (clock.latest_ms - clock.confirmed_ms) // 1000
            log.warning(
                "the camera %r is %s seconds ahead of the others; check its clock",
                clock.latest_camera,
                f"{ahead:,}",
            )

    def _note_fast_minority(self, majority: Majority) -> None:
        beyond_ms = majority.passed_ms + self._step_ms + CLOCK_TOLERANCE_MS
        fast = [name for name, passed_ms, _ in majority.cameras if passed_ms > beyond_ms]
        if majority.is_disputed and fast and self._throttle.due("fast cameras"):
            log.warning("the cameras %s are ahead of most others; check their clocks", some(fast))


_EVERY_MS = 30 * MINUTE_MS
_SAMPLE_READS = 20_000
_OFFSET_BITS = 48


class PlateSampler:
    """Looks at a sample of the reads now and then, for plates that are no vehicles."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._watch = PlateWatch()
        self._sample_from_ms = 0

    def watch(self, partition: Partition, records: Records, effects: Effects) -> None:
        now_ms = self._clock()
        if not effects.reads or now_ms < self._sample_from_ms:
            return
        if not self._watch.reads:
            self._sample_from_ms = now_ms
        places = (partition.partition << _OFFSET_BITS) + records.offsets[effects.records]
        self._watch.add(effects.reads, hashes_of(effects.reads.plates), places)
        if self._watch.reads < _SAMPLE_READS and now_ms < self._sample_from_ms + _EVERY_MS:
            return

        def where(place: int) -> str:
            number, offset = divmod(place, 1 << _OFFSET_BITS)
            return f"{partition.topic} partition {number}, offset {offset}"

        for _, words in self._watch.warnings(where):
            log.warning("%s", words)
        self._watch, self._sample_from_ms = PlateWatch(), self._sample_from_ms + _EVERY_MS
