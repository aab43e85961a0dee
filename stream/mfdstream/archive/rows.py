"""Turn records into the archive's rows, which hold no plate."""

import secrets
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from mfdstream.archive.folder import State
from mfdstream.config.kinds import CONGESTION, READS, Kind
from mfdstream.config.settings import Settings
from mfdstream.inputs.checks import ROUTINE, check_reads, take_final_markers
from mfdstream.inputs.congestion import AMOUNT_FORMS, INDEX, Congestion, check_congestion
from mfdstream.inputs.documents.feeds import Feeds
from mfdstream.inputs.documents.records import MOST_ITEMS
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.inputs.fields.titles import SCALES, STANDARD, UNIT
from mfdstream.worker.intake.fetches import Records
from mfdstream.worker.intake.opening import opened
from mfdstream.worker.state.pseudonyms import Blake2Pseudonyms
from mfdvd.congestion.samples import STATUSES
from mfdvd.labels import Labels
from mfdvd.measuring.reads import UNREAD_PLATE, Reads
from mfdvd.timebase import DAY_MS, Ints

# Pseudonyms change at this local hour, when few journeys are under way.
_QUIET_HOUR = 3


class Rows:
    """Gathers rows until they are taken.

    Each day's pseudonyms rest on the plate key and on a random salt of that day. A salt is deleted
    a day after its last use, and from then on nobody can test a plate against that day's rows.
    """

    def __init__(self, settings: Settings, state: State, plate_key: bytes) -> None:
        self._settings, self._state, self._plate_key = settings, state, plate_key
        self._feeds = {kind: Feeds(kind, settings, MOST_ITEMS) for kind in (READS, CONGESTION)}
        self._tables: defaultdict[tuple[str, date], list[pa.Table]] = defaultdict(list)
        self.counts: Counter[str] = Counter()
        self.refused: Counter[str] = Counter()

    def add(self, kind: Kind, records: Records, now_ms: int) -> None:
        origins, columns, arrived_ms = opened(records, self._feeds[kind], now_ms)
        conventions = Conventions(self._settings, now_ms, arrived_ms)
        if kind is READS:
            reads, verdicts = check_reads(columns, conventions)
            take_final_markers(columns, conventions, verdicts)
            self._keep(
                kind,
                reads.times_ms,
                plate=self._pseudonyms(reads, now_ms),
                camera=reads.cameras.tolist(),
            )
            unread = reads.unread
            self._keep(
                kind,
                unread.times_ms,
                plate=[UNREAD_PLATE] * len(unread),
                camera=unread.cameras.tolist(),
            )
        else:
            samples, verdicts = check_congestion(columns, conventions)
            self._keep(kind, samples.times_ms, **_measures(samples))
        reasons = origins.reasons(verdicts.refused)
        self.refused.update({r: count for r, count in reasons.items() if r not in ROUTINE})

    def take(self, now_ms: int) -> dict[tuple[str, date], pa.Table]:
        salts = self._state.salts
        self._state.salts = {day: own for day, own in salts.items() if now_ms - own[1] < DAY_MS}
        tables, self._tables = self._tables, defaultdict(list)
        return {place: pa.concat_tables(parts) for place, parts in tables.items()}

    def __len__(self) -> int:
        return sum(len(table) for parts in self._tables.values() for table in parts)

    def _keep(self, kind: Kind, times_ms: Ints, **columns: object) -> None:
        if len(times_ms):
            table = pa.table(columns | {"time": pa.array(times_ms, pa.timestamp("ms", "UTC"))})
            for day, rows in self._by_day(times_ms, 0):
                self._tables[kind.name, day].append(table.take(rows))
            self.counts[kind.name] += len(table)

    def _pseudonyms(self, reads: Reads, now_ms: int) -> list[str]:
        hashes = np.zeros(len(reads), np.uint64)
        for day, rows in self._by_day(reads.times_ms, _QUIET_HOUR):
            salt, _ = self._state.salts.get(day.isoformat()) or (secrets.token_hex(32), 0)
            self._state.salts[day.isoformat()] = salt, now_ms
            plates: Labels = reads.plates.take(rows).used()
            keyed = Blake2Pseudonyms(salt.encode() + self._plate_key)
            hashes[rows] = keyed.of(plates.names).view(np.uint64)[plates.codes]
        return [f"P{number:016X}" for number in hashes.tolist()]

    def _by_day(self, times_ms: Ints, from_hour: int) -> Iterator[tuple[date, Ints]]:
        moments = pd.to_datetime(times_ms, unit="ms", utc=True).tz_convert(self._settings.zone)
        codes, days = pd.factorize(
            (moments.tz_localize(None) - pd.Timedelta(hours=from_hour)).floor("D")
        )
        return (
            (pd.Timestamp(day).date(), np.flatnonzero(codes == code))
            for code, day in enumerate(days)
        )


def _measures(samples: Congestion) -> dict[str, pa.Array]:
    form = samples.form
    columns = {
        "segment": pa.array(samples.segments.tolist(), pa.string()),
        "index": pa.array(samples.value, mask=form != INDEX),
        "status": pa.array(STATUSES).take(pa.array(form, mask=form < 0)),
    }
    for name, own in AMOUNT_FORMS.items():
        columns[name] = pa.array(samples.value, mask=form != own)
        columns[UNIT.format(name)] = pa.array(
            samples.unit, mask=(form != own) | np.isnan(samples.unit)
        )
    return columns | {SCALES: pa.repeat(STANDARD, len(form))}
