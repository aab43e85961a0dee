"""Note refused input on its topic. A topic that we may not use must not stop the ratios too."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence

import orjson

from mfdstream.errors import OutageError, ServiceError
from mfdstream.inputs.formats.parts import Refusal
from mfdstream.runtime.clock import Clock
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.kafka import Kafka, Partition, Record
from mfdvd.timebase import MINUTE_MS

log = logging.getLogger(__name__)

SCHEMA = 1
_MOST_NOTES_FOR_A_RECORD = 1000


class Rejects:
    """Its methods raise `OutageError`."""

    def __init__(self, topic: str, kafka: Kafka, clock: Clock) -> None:
        self._topic, self._kafka, self._clock = topic, kafka, clock
        self._next_try_ms = 0

    async def open(self) -> None:
        await self._put([])

    async def note(self, partition: Partition, records: Records, refusals: list[Refusal]) -> None:
        if refusals and self._clock() >= self._next_try_ms:
            await self._put(list(self._notes(partition, records, refusals)))

    async def _put(self, notes: Sequence[Record]) -> None:
        try:
            if not notes or self._next_try_ms:
                await self._kafka.create_missing([self._topic])
            await self._kafka.produce(notes)
            self._next_try_ms = 0
        except OutageError:
            self._next_try_ms = self._clock()  # The topic may have been deleted.
            raise
        except ServiceError as error:
            log.warning(
                "refused input is only counted, and not noted on %s: %s", self._topic, error
            )
            self._next_try_ms = self._clock() + MINUTE_MS

    def _notes(self, at: Partition, records: Records, refusals: list[Refusal]) -> Iterator[Record]:
        noted: Counter[int] = Counter()
        for refusal in refusals:
            noted[refusal.record] += 1
            if noted[refusal.record] <= _MOST_NOTES_FOR_A_RECORD:
                note = {
                    "schema": SCHEMA,
                    "reason": refusal.reason,
                    "topic": at.topic,
                    "partition": at.partition,
                    "offset": int(records.offsets[refusal.record]),
                    "item": refusal.item,
                    "detail": refusal.detail,
                }
                yield Record(self._topic, orjson.dumps(note))
