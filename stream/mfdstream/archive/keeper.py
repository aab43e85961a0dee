"""Read the topics into the archive, from where it last stopped."""

import asyncio
import logging
from collections import Counter
from collections.abc import Mapping
from datetime import date, timedelta

from mfdstream.archive.folder import INPUTS, KINDS, Folder, State
from mfdstream.archive.rows import Outputs, Rows
from mfdstream.archive.salts import SEALING_RECORDS, Salts
from mfdstream.config.kinds import CONGESTION, READS
from mfdstream.config.settings import Settings
from mfdstream.errors import OutageError, RestartError
from mfdstream.runtime.clock import Clock, Throttle
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.adapter.requests import Topic
from mfdstream.services.bookmark import shape
from mfdstream.services.kafka import Kafka, NoRightError, Partition
from mfdstream.worker.intake.framing import Framing
from mfdvd.timebase import MINUTE_MS, SECOND_MS, local_time

log = logging.getLogger(__name__)

_COMMIT_EVERY_MS, _COMMIT_AT_ROWS = 10 * SECOND_MS, 400_000
# Until it is written, a message takes as much memory as this many reads.
_ROWS_A_MESSAGE = 40
_RETRY_SECONDS = 1


class Keeper:
    def __init__(
        self, settings: Settings, folder: Folder, plate_key: bytes, keep_days: int, clock: Clock
    ) -> None:
        self._settings, self._folder, self._plate_key = settings, folder, plate_key
        self._keep_days, self._clock = keep_days, clock
        self._kinds = {settings.topics.reads: READS, settings.topics.congestion: CONGESTION}
        self._outputs = {settings.topics.ratios: "ratios", settings.topics.alerts: "alerts"}
        self._framing, self._throttle = Framing(settings, clock), Throttle(clock, MINUTE_MS)
        # The rows that this run has added and that are still there, by kind and day.
        self._added: Counter[tuple[str, date]] = Counter()
        self._first_day = local_time(clock(), settings.zone).date()

    async def run(self, *, once: bool) -> None:
        """With `once`, stop at the topics' end. Otherwise outlast outages, until cancelled."""
        with self._folder.locked():
            while True:
                try:
                    async with Kafka(self._settings) as kafka:
                        return await self._session(kafka, once=once)
                except RestartError as error:
                    log.info("starting over: %s", error)
                except NoRightError as error:
                    if not self._outputs.pop(error.topic, None):
                        raise
                    log.warning("%s is not kept; grant Read on it, and start again", error.topic)
                    continue
                except OutageError as error:
                    if once:
                        raise
                    if self._throttle.due(str(error)):
                        log.warning("paused, and trying again: %s", error)
                await asyncio.sleep(_RETRY_SECONDS)

    async def _session(self, kafka: Kafka, *, once: bool) -> None:
        """What is not committed at a stop stays in Kafka, for the next start."""
        state = self._folder.recover(self._plate_key)
        await kafka.create_missing(self._kinds)
        topics = await self._topics(kafka)
        starts = await state.starts(kafka, topics)
        salts = await self._salts(kafka, starts, state)
        rows, outputs = Rows(self._settings, salts), Outputs(self._folder, self._settings.zone)
        committed_ms = self._clock()
        self._commit(rows, outputs, salts, state, starts)
        async with kafka.reader(starts) as reader:
            ends = await reader.ends()
            log.info("archiving %s", ", ".join(topic.name for topic in topics))
            while True:
                for (topic, _), fetched in (await reader.fetch()).items():
                    if topic in self._outputs:
                        outputs.add(self._outputs[topic], (record.value for record in fetched))
                        continue
                    records = await self._framing.unframed(Records.of(fetched), topic)
                    rows.add(self._kinds[topic], records, self._clock())
                    if self._kinds[topic] is READS:
                        salts.see(fetched[-SEALING_RECORDS:])
                offsets = await reader.offsets()
                done = once and all(offsets[partition] >= end for partition, end in ends.items())
                if (
                    done
                    or len(rows) + _ROWS_A_MESSAGE * len(outputs) >= _COMMIT_AT_ROWS
                    or self._clock() - committed_ms >= _COMMIT_EVERY_MS
                ):
                    if shape(await self._topics(kafka)) != shape(topics):
                        raise RestartError("a topic is new, or has changed")
                    self._commit(rows, outputs, salts, state, offsets)
                    committed_ms = self._clock()
                if done:
                    break
        log.info(
            "archived %s reads, %s congestion samples, %s messages and %s alerts",
            *(_count(self._added, kind) for kind in KINDS),
        )

    async def _topics(self, kafka: Kafka) -> list[Topic]:
        """The output topics are the workers' to create, so we need no right to."""
        return await kafka.existing(*self._kinds) + await kafka.present(*self._outputs)

    async def _salts(self, kafka: Kafka, starts: Mapping[Partition, int], state: State) -> Salts:
        salts = Salts(self._plate_key)
        for partition, start in starts.items():
            if self._kinds.get(partition.topic) is READS:
                first = max(await kafka.beginning(partition), start - SEALING_RECORDS)
                if state.box and state.box.partition == partition.partition:
                    first = min(first, state.box.first)
                records = await kafka.records(partition, range(first, start), committed=True)
                salts.see([record for record in records if first <= record.offset < start])
        if state.box:
            salts.open(state.box)
        return salts

    def _commit(
        self,
        rows: Rows,
        outputs: Outputs,
        salts: Salts,
        state: State,
        offsets: Mapping[Partition, int],
    ) -> None:
        state.move_to(offsets)
        now_ms, tables = self._clock(), rows.take() | outputs.take()
        state.box = salts.seal(now_ms)
        self._folder.commit(tables, state)
        self._added.update({place: len(table) for place, table in tables.items()})
        self._expire(now_ms)
        if rows.refused and self._throttle.due("refused"):
            reasons = (f"{count:,} {reason}" for reason, count in rows.refused.most_common())
            log.info("left out, as a worker does: %s", ", ".join(reasons))
            rows.refused.clear()

    def _expire(self, now_ms: int) -> None:
        today = local_time(now_ms, self._settings.zone).date()
        deleted = self._folder.expire(self._keep_days, today, now_ms)
        added = {place: self._added.pop(place) for place in deleted if place in self._added}
        # The other days were kept for as long as was asked.
        oldest = self._first_day - timedelta(self._keep_days)
        if lost := {at: n for at, n in added.items() if at[0] in INPUTS and at[1] < oldest}:
            days = sorted(day for _, day in lost)
            log.warning(
                "did not keep %s reads and %s congestion samples from %s to %s, which is over "
                "--keep days before the newest; give such files to `fit` directly",
                *(_count(lost, kind) for kind in INPUTS),
                days[0],
                days[-1],
            )


def _count(rows: Mapping[tuple[str, date], int], kind: str) -> str:
    return f"{sum(count for (own, _), count in rows.items() if own == kind):,}"
