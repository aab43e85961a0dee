"""What makes a read or a congestion sample usable. Topics and files share these rules."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from mfdstream.inputs.times import parse_times
from mfdvd.delay import STATUS_SLOWDOWNS, STATUS_TABLES, STATUSES, HeldSamples
from mfdvd.history import Reads
from mfdvd.labels import Labels
from mfdvd.timebase import DAY_MS, Floats, Ints, Mask

LONGEST_PLATE = 64
LONGEST_NAME = 200
# 2000-01-01. An earlier time comes from a clock that was never set.
EARLIEST_MS = 946_684_800_000
FURTHEST_AHEAD_MS = 2 * DAY_MS
NO_STATUS = -1

_STATUS_CODES = {status: code for code, status in enumerate(STATUSES)}


@dataclass(frozen=True)
class _Nested:
    """Stands in for a value that is neither text nor a number."""

    text: str = field(repr=False)

    @classmethod
    def of(cls, value: object) -> "_Nested":
        """Keep the words of a list, as in a message's flags."""
        return cls(" ".join(w for w in value if type(w) is str) if type(value) is list else "")

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Column:
    """A field as it came. Row `i` holds `values[codes[i]]`, so a value is checked only once."""

    values: Sequence[Any] = field(repr=False)
    codes: Ints

    @classmethod
    def of(cls, rows: Sequence[Any]) -> "Column":
        # Lists and objects cannot be dict keys, and true would pass for 1.
        if not set(map(type, rows)).isdisjoint((list, dict, bool)):
            rows = [_Nested.of(row) if type(row) in (list, dict, bool) else row for row in rows]
        distinct = Labels.of(rows)
        return cls(distinct.names, distinct.codes)

    def blank(self) -> Mask:
        blank = [
            value is None or (type(value) is str and not value.strip()) for value in self.values
        ]
        return np.array(blank, dtype=bool)[self.codes]

    def numbers(self) -> Floats:
        """NaN for what is not a number."""
        return np.array(list(map(_number, self.values)), dtype=float)[self.codes]


@dataclass(frozen=True)
class Congestion:
    """Samples as given: each has an index, or else a status as its place in `STATUSES`."""

    segments: Labels
    times_ms: Ints
    index: Floats
    status: Ints

    @classmethod
    def join(cls, parts: Sequence["Congestion"]) -> "Congestion":
        """Merge into one table in time order."""
        joined = cls(
            Labels.join([part.segments for part in parts]),
            np.concatenate([part.times_ms for part in parts]),
            np.concatenate([part.index for part in parts]),
            np.concatenate([part.status for part in parts]),
        )
        return joined.take(np.argsort(joined.times_ms, kind="stable"))

    def take(self, rows: Ints | Mask | slice) -> "Congestion":
        return Congestion(
            self.segments.take(rows), self.times_ms[rows], self.index[rows], self.status[rows]
        )

    def index_and_slowdown(self, status_table: str) -> list[Floats]:
        return [
            np.where(self.status == NO_STATUS, self.index, np.array(by_status)[self.status])
            for by_status in (STATUS_TABLES[status_table], STATUS_SLOWDOWNS)
        ]

    def held(self, status_table: str) -> HeldSamples:
        return HeldSamples.of(self.segments, self.times_ms, *self.index_and_slowdown(status_table))

    def __len__(self) -> int:
        return len(self.times_ms)


class Verdicts:
    """Which rows are kept, and for the others the first reason against each."""

    def __init__(self, rows: int) -> None:
        self.kept: Mask = np.ones(rows, dtype=bool)
        self.refused: dict[str, Ints] = {}

    def refuse(self, rows: Mask, reason: str) -> None:
        if len(newly := np.flatnonzero(rows & self.kept)):
            self.refused[reason] = newly
            self.kept[newly] = False

    def refuse_kept(self, unusable: Mask, reason: str) -> Mask:
        """Take a mask over the rows kept so far, and return those of them that stay."""
        rows = np.zeros_like(self.kept)
        rows[self.kept] = unusable
        self.refuse(rows, reason)
        return ~unusable

    def refuse_field(self, name: str, column: Column, unusable: Mask) -> None:
        if unusable.any():
            self.refuse(column.blank(), f"missing_{name}")
            self.refuse(unusable, f"bad_{name}")


Columns = Callable[[str], Column]


def columns_of(items: Sequence[Mapping[str, Any]]) -> Columns:
    return lambda name: Column.of([item.get(name) for item in items])


def check_reads(columns: Columns, zone: ZoneInfo, now_ms: int) -> tuple[Reads, Verdicts]:
    """Return the usable reads, in the order given."""
    plate = columns("plate")
    verdicts = Verdicts(len(plate.codes))
    reads = Reads(
        check_names("plate", plate, LONGEST_PLATE, verdicts),
        Labels.join([check_names("camera", columns("camera"), LONGEST_NAME, verdicts)]),
        check_times(columns("time"), zone, now_ms, verdicts),
    )
    return reads.take(verdicts.kept), verdicts


def check_congestion(columns: Columns, zone: ZoneInfo, now_ms: int) -> tuple[Congestion, Verdicts]:
    """Return the usable samples, in the order given. An index goes before a status."""
    segment, given_index, given_status = columns("segment"), columns("index"), columns("status")
    verdicts = Verdicts(len(segment.codes))
    segments = check_names("segment", segment, LONGEST_NAME, verdicts)
    times_ms = check_times(columns("time"), zone, now_ms, verdicts)

    index = given_index.numbers()
    codes = [_STATUS_CODES.get(_text(value).lower(), NO_STATUS) for value in given_status.values]
    status = np.array(codes, dtype=np.int64)[given_status.codes]
    by_status = given_index.blank() & ~given_status.blank()
    verdicts.refuse(by_status & (status == NO_STATUS), "bad_status")
    # Feeds send 0 for "not measured", which must not pass for free flow.
    measured = np.isfinite(index) & (index > 0)
    verdicts.refuse(given_index.blank() & ~by_status, "missing_index")
    verdicts.refuse(~measured & ~by_status, "bad_index")
    congestion = Congestion(segments, times_ms, index, np.where(by_status, status, NO_STATUS))
    return congestion.take(verdicts.kept), verdicts


def check_times(column: Column, zone: ZoneInfo, now_ms: int, verdicts: Verdicts) -> Ints:
    times_ms = parse_times(column.values, zone)[column.codes]
    verdicts.refuse_field("time", column, ~(times_ms >= EARLIEST_MS))
    verdicts.refuse(times_ms > now_ms + FURTHEST_AHEAD_MS, "future_time")
    return np.where(verdicts.kept, times_ms, 0).astype(np.int64)


def check_names(name: str, column: Column, longest: int, verdicts: Verdicts) -> Labels:
    try:
        names = list(map(str.strip, column.values))
    except TypeError:
        names = list(map(_text, column.values))
    lengths = np.fromiter(map(len, names), np.int64, len(names))
    verdicts.refuse_field(name, column, ((lengths == 0) | (lengths > longest))[column.codes])
    return Labels(names, column.codes)


def _text(value: object) -> str:
    """Ids are often numbers. Anything else that is not text gives the empty string."""
    if isinstance(value, str):
        return value.strip()
    if type(value) is int or (type(value) is float and value.is_integer()):
        return str(int(value))
    return ""


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan
