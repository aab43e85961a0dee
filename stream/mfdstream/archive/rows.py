"""Turn records into the archive's rows: input with no plate, and each message and alert once."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date, tzinfo
from typing import Any

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from mfdstream.archive.folder import Folder, table_of
from mfdstream.archive.salts import Salts
from mfdstream.config.kinds import CONGESTION, READS, Kind
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.checks import ROUTINE
from mfdstream.inputs.congestion import AMOUNT_FORMS, INDEX, Congestion
from mfdstream.inputs.fields.columns import SCALES, STANDARD, UNIT
from mfdstream.inputs.fields.conventions import ASK_FOR_ZONE
from mfdstream.inputs.reader import Reader
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.message_migration import current_alert, current_message
from mfdstream.worker.state.pseudonyms import Blake2Pseudonyms
from mfdvd.labels import Labels
from mfdvd.measuring.reads import SIMULATED_PREFIX, UNREAD_PLATE, Reads, is_simulated
from mfdvd.paper.delay import STATUSES
from mfdvd.timebase import Ints, from_rfc3339, local_time

# Pseudonyms change at this local hour, when few journeys are under way.
_QUIET_HOUR = 3

# The fields that a repeat shares with the first.
_KEYS: dict[str, dict[str, type]] = {
    "ratios": {"region": str, "window_minutes": int, "window_end": str},
    "alerts": {"id": str},
}
_CURRENT = {"ratios": current_message, "alerts": current_alert}
_ByKey = dict[tuple[object, ...], dict[str, Any]]


class Rows:
    """Gathers reads and congestion until they are taken."""

    def __init__(self, settings: Settings, salts: Salts) -> None:
        self._settings, self._salts = settings, salts
        self._readers = {kind: Reader(kind, settings) for kind in (READS, CONGESTION)}
        self._tables: defaultdict[tuple[str, date], list[pa.Table]] = defaultdict(list)
        self.refused: Counter[str] = Counter()

    def add(self, kind: Kind, records: Records, now_ms: int) -> None:
        """Raises `InputError` rather than pass over, for good, what a setting would mend."""
        batch = self._readers[kind].topic(records.values, records.timestamps_ms, now_ms)
        if kind is READS:
            reads, unread = batch.rows, batch.rows.unread
            for own, plates in (
                (reads, self._pseudonyms(reads, now_ms)),
                (unread, [UNREAD_PLATE] * len(unread)),
            ):
                self._keep(kind, own.times_ms, plate=plates, camera=own.cameras.tolist())
        else:
            self._keep(kind, batch.rows.times_ms, **_measures(batch.rows))
        reasons = batch.reasons
        if "no_timezone" in reasons:
            raise InputError(f"the topic of {kind.name} has times with no zone; {ASK_FOR_ZONE}")
        self.refused.update({r: count for r, count in reasons.items() if r not in ROUTINE})

    def take(self) -> dict[tuple[str, date], pa.Table]:
        tables, self._tables = self._tables, defaultdict(list)
        return {place: pa.concat_tables(parts) for place, parts in tables.items()}

    def __len__(self) -> int:
        return sum(len(table) for parts in self._tables.values() for table in parts)

    def _keep(self, kind: Kind, times_ms: Ints, **columns: object) -> None:
        if len(times_ms):
            table = pa.table(columns | {"time": pa.array(times_ms, pa.timestamp("ms", "UTC"))})
            for day, rows in self._by_day(times_ms, 0):
                self._tables[kind.name, day].append(table.take(rows))

    def _pseudonyms(self, reads: Reads, now_ms: int) -> list[str]:
        hashes = np.zeros(len(reads), np.uint64)
        for day, rows in self._by_day(reads.times_ms, _QUIET_HOUR):
            plates: Labels = reads.plates.take(rows).used()
            keyed = Blake2Pseudonyms(self._salts.secret_of(day, now_ms))
            hashes[rows] = keyed.of(plates.names).view(np.uint64)[plates.codes]
        marks = [SIMULATED_PREFIX * is_simulated(plate) for plate in reads.plates.names]
        pairs = zip(reads.plates.codes.tolist(), hashes.tolist(), strict=True)
        return [f"{marks[code]}P{number:016X}" for code, number in pairs]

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


class Outputs:
    """Gathers messages and alerts until they are taken."""

    def __init__(self, folder: Folder, zone: tzinfo) -> None:
        self._folder, self._zone = folder, zone
        self._rows: defaultdict[tuple[str, date], _ByKey] = defaultdict(dict)

    def add(self, kind: str, values: Iterable[bytes | None]) -> None:
        """Others may have written to the topics too, and are passed over."""
        for value in values:
            with suppress(ValueError, TypeError, KeyError, AttributeError, OverflowError):
                row = _CURRENT[kind](orjson.loads(value or b""))
                if all(type(row[name]) is own for name, own in _KEYS[kind].items()):
                    day = local_time(from_rfc3339(row["window_end"]), self._zone).date()
                    self._rows[kind, day].setdefault(tuple(map(row.get, _KEYS[kind])), row)

    def take(self) -> dict[tuple[str, date], pa.Table]:
        """The tables of a kind have the same columns, which include those of its files."""
        gathered, self._rows = self._rows, defaultdict(dict)
        tables = {}
        for kind in _KEYS:
            new = {
                day: self._unseen(kind, day, rows)
                for (own, day), rows in gathered.items()
                if own == kind
            }
            if rows := [row for of_day in new.values() for row in of_day]:
                table = table_of(rows, self._folder.schema(kind))
                for day, of_day in new.items():
                    tables[kind, day], table = table[: len(of_day)], table[len(of_day) :]
        return {place: table for place, table in tables.items() if len(table)}

    def __len__(self) -> int:
        return sum(map(len, self._rows.values()))

    def _unseen(self, kind: str, day: date, rows: _ByKey) -> list[dict[str, Any]]:
        """The files are the record of what was kept, so a repeat may come at any later time."""
        for part in self._folder.parts(kind, day):
            kept = pyarrow.parquet.ParquetFile(part).read(list(_KEYS[kind]))
            for key in zip(*(kept[name].to_pylist() for name in _KEYS[kind]), strict=True):
                rows.pop(key, None)
        return list(rows.values())
