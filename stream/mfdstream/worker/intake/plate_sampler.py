"""Look at a sample of the live reads now and then, for plates that are no vehicles."""

import logging

from mfdstream.inputs.clock_plates import ClockPlates, clock_warning
from mfdstream.inputs.frequent_plates import ADVICE, PlateCounts, hashes_of
from mfdstream.runtime.clock import Clock
from mfdstream.services.kafka import Partition
from mfdstream.worker.intake.fetches import Records
from mfdstream.worker.intake.ingest import Effects
from mfdvd.timebase import MINUTE_MS

log = logging.getLogger(__name__)

_EVERY_MS = 30 * MINUTE_MS
_SAMPLE_READS = 20_000
_OFFSET_BITS = 48


class PlateSampler:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._counts, self._clocks = PlateCounts(), ClockPlates()
        self._sample_from_ms = 0

    def watch(self, partition: Partition, records: Records, effects: Effects) -> None:
        now_ms = self._clock()
        if not effects.reads or now_ms < self._sample_from_ms:
            return
        if not self._counts.reads:
            self._sample_from_ms = now_ms
        self._clocks.add(effects.reads)
        offsets = records.offsets[effects.records]
        self._counts.add(
            hashes_of(effects.reads.plates), (partition.partition << _OFFSET_BITS) + offsets
        )
        if self._counts.reads < _SAMPLE_READS and now_ms < self._sample_from_ms + _EVERY_MS:
            return
        self._sample_from_ms += _EVERY_MS
        if cameras := self._clocks.take_cameras():
            log.warning("%s", clock_warning(cameras))
        for plate in self._counts.take_frequent():
            number, offset = divmod(plate.first_place, 1 << _OFFSET_BITS)
            log.warning(
                "%s; see %s partition %d, offset %d. %s",
                plate, partition.topic, number, offset, ADVICE,
            )  # fmt: skip
