"""Put reads and congestion on the input topics, in time order."""

import logging
from collections.abc import Callable, Iterator
from itertools import pairwise

import orjson

from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.congestion import AMOUNT_FORMS, INDEX, Congestion
from mfdstream.inputs.fields.titles import SCALES, STANDARD, UNIT
from mfdstream.inputs.files.histories import SpooledCongestion, SpooledReads
from mfdstream.runtime.terminal import progress
from mfdstream.services.kafka import Kafka, Record
from mfdvd.congestion.samples import FOREVER_MS, STATUSES
from mfdvd.measuring.reads import UNREAD_PLATE, Reads, Unread

log = logging.getLogger(__name__)

_ROWS_PER_RECORD = 500
_RECORDS_PER_ROUND = 16


async def send(
    settings: Settings, reads: SpooledReads, congestion: SpooledCongestion, *, final: bool
) -> None:
    if final and not len(reads):
        raise InputError("--final needs some --reads, to tell where the input ends")
    if congestion.has_amounts:
        log.info("speeds or travel times with no free flow count only under a model fitted on such")
    async with Kafka(settings) as kafka:
        sender = await Sender.open(kafka, settings)
        with progress("Sending", len(reads)) as show:
            await sender.send_all(reads, congestion, show)
        if final:
            await sender.finish(reads.spool.span_ms[1])
    log.info("sent %s reads and %s congestion samples", f"{len(reads):,}", f"{len(congestion):,}")


class Sender:
    def __init__(self, kafka: Kafka, settings: Settings, partitions: int) -> None:
        self._kafka = kafka
        self._topics = settings.topics
        self._partitions = partitions

    @classmethod
    async def open(cls, kafka: Kafka, settings: Settings) -> "Sender":
        await kafka.create_missing([settings.topics.reads, settings.topics.congestion])
        return cls(kafka, settings, len(await kafka.partitions(settings.topics.reads)))

    async def send_all(
        self,
        reads: SpooledReads,
        congestion: SpooledCongestion,
        on_sent: Callable[[int], None] = lambda reads: None,
    ) -> None:
        sent = 0
        spools = (reads.spool, reads.unread.spool, congestion.spool)
        for span in pairwise(sorted({cut for spool in spools for cut in spool.cuts_ms(1)})):
            await self.send(piece := reads.between(*span), congestion.between(*span))
            on_sent(sent := sent + len(piece))

    async def send(self, reads: Reads, congestion: Congestion) -> None:
        """Both are in time order. Other records reach Kafka before any read that is not earlier."""
        since_ms = 0
        rows_per_round = _ROWS_PER_RECORD * max(_RECORDS_PER_ROUND, self._partitions)
        for first in range(0, len(reads), rows_per_round):
            some = reads.take(slice(first, first + rows_per_round))
            await self._send_others(
                reads, congestion, since_ms, since_ms := int(some.times_ms[-1]) + 1
            )
            await self._kafka.produce(self._read_records(some.plates.tolist(), some))
        await self._send_others(reads, congestion, since_ms, FOREVER_MS)

    async def finish(self, last_read_ms: int) -> None:
        """Tell every partition that the step of the last read is complete."""
        marker = orjson.dumps({"final": True, "time": last_read_ms})
        await self._kafka.produce(
            Record(self._topics.reads, marker, partition=number)
            for number in range(self._partitions)
        )

    async def _send_others(
        self, reads: Reads, congestion: Congestion, since_ms: int, until_ms: int
    ) -> None:
        rows = slice(*congestion.times_ms.searchsorted([since_ms, until_ms]))
        await self._send_congestion(congestion.take(rows))
        if len(unread := reads.unread_between(since_ms, until_ms)):
            await self._kafka.produce(self._read_records([UNREAD_PLATE] * len(unread), unread))

    def _read_records(self, plates: list[str], reads: Reads | Unread) -> Iterator[Record]:
        rows = zip(plates, reads.cameras.tolist(), reads.times_ms.tolist(), strict=True)
        items = [{"plate": plate, "camera": camera, "time": time} for plate, camera, time in rows]
        # Dealt out in turn, so that every partition's clock keeps pace.
        for number in range(self._partitions):
            share = items[number :: self._partitions]
            for first in range(0, len(share), _ROWS_PER_RECORD):
                value = orjson.dumps(share[first : first + _ROWS_PER_RECORD])
                yield Record(self._topics.reads, value, partition=number)

    async def _send_congestion(self, congestion: Congestion) -> None:
        await self._kafka.produce(
            self._congestion_record(congestion.take(slice(first, first + _ROWS_PER_RECORD)))
            for first in range(0, len(congestion), _ROWS_PER_RECORD)
        )

    def _congestion_record(self, samples: Congestion) -> Record:
        columns = (samples.segments, samples.times_ms, samples.form, samples.value, samples.unit)
        items = [
            {"segment": segment, "time": time, **_measure(*measured), SCALES: STANDARD}
            for segment, time, *measured in zip(*(c.tolist() for c in columns), strict=True)
        ]
        return Record(self._topics.congestion, orjson.dumps(items))


def _measure(form: int, value: float, unit: float) -> dict[str, object]:
    if form >= INDEX:
        return {"index": value} if form == INDEX else {"status": STATUSES[form]}
    (name,) = (name for name, own in AMOUNT_FORMS.items() if own == form)
    return {name: value} | ({UNIT.format(name): unit} if unit > 0 else {})
