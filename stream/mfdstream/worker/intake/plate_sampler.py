"""Look at a sample of the live reads now and then, for plates that are no vehicles."""

import logging

from mfdstream.inputs.plate_watch import PlateWatch, hashes_of
from mfdstream.runtime.clock import Clock
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.kafka import Partition
from mfdstream.worker.intake.ingest import Effects
from mfdvd.timebase import MINUTE_MS

log = logging.getLogger(__name__)

_EVERY_MS = 30 * MINUTE_MS
_SAMPLE_READS = 20_000
_OFFSET_BITS = 48


class PlateSampler:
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
