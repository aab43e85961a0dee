"""Put reads and congestion on the input topics, in time order."""

import asyncio
import logging
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import click
import numpy as np
import orjson

from mfdstream.cli import flags
from mfdstream.config.kinds import CONGESTION, READS
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.checks import ROUTINE
from mfdstream.inputs.congestion import AMOUNT_FORMS, INDEX, Congestion
from mfdstream.inputs.fields.columns import SCALES, STANDARD, UNIT
from mfdstream.inputs.fields.conventions import ASK_FOR_ZONE
from mfdstream.inputs.files.histories import SpooledCongestion, SpooledReads
from mfdstream.inputs.files.load import Files
from mfdstream.inputs.files.tables import load_sizes
from mfdstream.inputs.formats.sources import STDIN, Table
from mfdstream.inputs.mapping.titles import MAPPED
from mfdstream.inputs.pipe import Pipe
from mfdstream.inputs.reader import Reader
from mfdstream.runtime.clock import Throttle, steady_ms, wall_ms
from mfdstream.runtime.tasks import run_to_the_end
from mfdstream.runtime.terminal import progress
from mfdstream.services.kafka import Kafka, Record
from mfdstream.worker.intake.other_events import OtherEvents
from mfdvd.measuring.reads import NO_UNREAD, UNREAD_PLATE, Reads, Unread
from mfdvd.model import FreeFlow
from mfdvd.paper.delay import FOREVER_MS, STATUSES
from mfdvd.timebase import MINUTE_MS

log = logging.getLogger(__name__)

_ROWS_PER_RECORD = 500
_RECORDS_PER_ROUND = 16
_NO_READS = Reads(NO_UNREAD.cameras, NO_UNREAD.cameras, NO_UNREAD.times_ms)
_NO_SAMPLES = Congestion.of_indices(NO_UNREAD.cameras, NO_UNREAD.times_ms, np.empty(0))


@flags.command("broker", *flags.READING_FILES)
@flags.reads(required=False)
@flags.congestion(required=False)
@flags.links
@click.option("--final", is_flag=True, help="No more input comes, so the last windows close.")
def send(
    settings: Settings,
    reads: Sequence[Path],
    congestion: Sequence[Path],
    links: Path | None,
    final: bool,
) -> None:
    """Files go in time order, and a pipe as it flows."""
    if not reads and not congestion:
        raise InputError("nothing to send; give --reads, --congestion or both")
    flags.only_with("--congestion", congestion, "--links")
    _ = settings.broker_address  # Refuse before the files are read.
    with (
        Files(settings, wall_ms()) as files,
        _with_pipe(settings, reads, congestion) as (*tables, pipe),
    ):
        free_flow = load_sizes(files, links).free_flow
        history, samples = files.reads(tables[0]), files.congestion(tables[1])
        samples.free_flow = free_flow or samples.free_flow
        run_to_the_end(_send_input(settings, history, samples, pipe, final=final))


@contextmanager
def _with_pipe(
    settings: Settings, reads: Sequence[Table], congestion: Sequence[Table]
) -> Iterator[tuple[Sequence[Table], Sequence[Table], Pipe | None]]:
    """Yield what is to be read as files, and the one pipe among them if that stays open."""
    tables = {READS: list(reads), CONGESTION: list(congestion)}
    pipes = [(kind, path) for kind, own in tables.items() for path in own if _is_pipe(path)]
    if len(pipes) != 1:
        yield reads, congestion, None
        return
    ((kind, path),) = pipes
    with nullcontext(sys.stdin.buffer) if path == STDIN else Path(str(path)).open("rb") as file:
        pipe = Pipe(file, Reader(kind, settings))
        tables[kind] = [table for table in tables[kind] if table is not path] + [*pipe.backlog()]
        yield tables[READS], tables[CONGESTION], pipe if pipe.is_open else None


def _is_pipe(path: Table) -> bool:
    if path == STDIN:
        return sys.stdin is not None and not (sys.stdin.isatty() or sys.stdin.seekable())
    return isinstance(path, Path) and path.is_fifo()


async def _send_input(
    settings: Settings,
    reads: SpooledReads,
    congestion: SpooledCongestion,
    pipe: Pipe | None,
    *,
    final: bool,
) -> None:
    if final and not (len(reads) or (pipe and pipe.reader.kind is READS)):
        raise InputError("--final needs some --reads, to tell where the input ends")
    if congestion.has_amounts:
        log.info("speeds or travel times with no free flow count only under a model fitted on such")
    async with Kafka(settings) as kafka:
        sender = await Sender.open(kafka, settings)
        with progress("Sending", len(reads)) as show:
            await sender.send_all(reads, congestion, show)
        try:
            if pipe:
                await follow(pipe, sender, congestion.free_flow)
        finally:
            log.info(
                "sent %s reads and %s congestion samples",
                f"{sender.reads:,}",
                f"{sender.samples:,}",
            )
        if final and sender.reads:
            await sender.finish(sender.last_read_ms)


async def follow(pipe: Pipe, sender: "Sender", free_flow: FreeFlow) -> None:
    """Bad records stop nothing, as in a worker. Raises `InputError` at the end, if most were."""
    log.info("the pipe stays open, so its records are sent as they come")
    faults, usable, throttle = Counter[str](), 0, Throttle(steady_ms, MINUTE_MS)
    others = OtherEvents()
    while not pipe.is_done:
        if not (batch := await asyncio.to_thread(pipe.batch, wall_ms())):
            continue
        rows, reasons = batch.rows.take(batch.rows.times_ms.argsort(kind="stable")), batch.reasons
        if isinstance(rows, Reads):
            unread = rows.unread.take(rows.unread.times_ms.argsort(kind="stable"))
            await sender.send(replace(rows, unread=unread), _NO_SAMPLES)
        else:
            await sender.send(_NO_READS, rows.against(free_flow))
        usable += len(rows)
        others.note("the pipe", reasons["other_event"], bool(usable))
        for reason in reasons.keys() - ROUTINE:
            faults[reason] += reasons[reason]
            if throttle.due(reason):
                advice = f"; {ASK_FOR_ZONE}" * (reason == "no_timezone")
                log.warning("skipped %s as %s so far%s", f"{faults[reason]:,}", reason, advice)
    if faults.total() > usable:
        raise InputError(f"most of the pipe's records were unusable: {', '.join(faults)}")


class Sender:
    def __init__(self, kafka: Kafka, settings: Settings, partitions: int) -> None:
        self._kafka = kafka
        self._topics = settings.topics
        self._partitions = partitions
        # A worker that has our config must not apply its choice of columns a second time.
        self._mark = {MAPPED: True} if settings.titles_for(READS) else {}
        self.reads = self.samples = self.last_read_ms = self._turn = 0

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
        self.reads, self.samples = self.reads + len(reads), self.samples + len(congestion)
        self.last_read_ms, since_ms = int(reads.times_ms.max(initial=self.last_read_ms)), 0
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
        items = [
            {"plate": plate, "camera": camera, "time": time, **self._mark}
            for plate, camera, time in rows
        ]
        # Dealt out in turn, so that every partition's clock keeps pace.
        turn, self._turn = self._turn, self._turn + len(items)
        for number in range(self._partitions):
            share = items[(number - turn) % self._partitions :: self._partitions]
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
