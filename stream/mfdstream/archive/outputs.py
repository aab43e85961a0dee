"""Turn the output messages and the alerts into the archive's rows, each once."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, tzinfo
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.parquet

from mfdstream.archive.columns import table_of
from mfdstream.archive.folder import Folder
from mfdstream.services.message_migration import current_alert, current_message
from mfdvd.timebase import from_rfc3339, local_time

# The fields that a repeat shares with the first.
_KEYS: dict[str, dict[str, type]] = {
    "ratios": {"region": str, "window_minutes": int, "window_end": str},
    "alerts": {"id": str},
}
_CURRENT = {"ratios": current_message, "alerts": current_alert}
_Rows = dict[tuple[object, ...], dict[str, Any]]


class Outputs:
    """Gathers rows until they are taken."""

    def __init__(self, folder: Folder, zone: tzinfo) -> None:
        self._folder, self._zone = folder, zone
        self._rows: defaultdict[tuple[str, date], _Rows] = defaultdict(dict)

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

    def _unseen(self, kind: str, day: date, rows: _Rows) -> list[dict[str, Any]]:
        """The files are the record of what was kept, so a repeat may come at any later time."""
        for part in self._folder.parts(kind, day):
            kept = pyarrow.parquet.ParquetFile(part).read(list(_KEYS[kind]))
            for key in zip(*(kept[name].to_pylist() for name in _KEYS[kind]), strict=True):
                rows.pop(key, None)
        return list(rows.values())
