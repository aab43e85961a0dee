"""What makes a read or a congestion sample usable. Topics, files and webhooks share these rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfdstream.inputs.fields.columns import MOST_EXACT_FLOAT, Column, Columns, Verdicts, as_text
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.inputs.fields.dates import UNORDERED
from mfdstream.inputs.fields.instants import EARLIEST_MS, instants
from mfdstream.inputs.fields.numbers import ROUNDED, says_nothing, to_number
from mfdstream.inputs.fields.plates import LONGEST_PLATE, SPREADSHEET_ERRORS
from mfdstream.inputs.fields.statuses import UNKNOWN, status_word
from mfdstream.inputs.fields.titles import UNIT
from mfdvd.congestion.samples import STATUS_SLOWDOWNS, STATUS_TABLES, STATUSES, HeldSamples
from mfdvd.labels import Labels
from mfdvd.measuring.reads import Reads, Unread
from mfdvd.timebase import DAY_MS, Floats, Ints, Mask

LONGEST_NAME = 200
FURTHEST_AHEAD_MS = 2 * DAY_MS
NO_STATUS = -1
# Fields that never reach a thousand, so that any mark in them is the decimal one.
SMALL_NUMBERS = ("index", "speed", "free_flow_speed", "delay", "coverage", "confidence")
# Sound feeds send these every day. They are left out and counted, and are no sign of a fault.
_UNREAD = ("unread_plate", "partial_plate", "low_confidence")
ROUTINE = frozenset([*_UNREAD, "no_index", "no_status", "other_event"])


@dataclass(frozen=True)
class Congestion:
    """Samples as given: each has an index, or else a status as its place in `STATUSES`."""

    segments: Labels
    times_ms: Ints
    index: Floats
    status: Ints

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


def check_reads(columns: Columns, conventions: Conventions) -> tuple[Reads, Verdicts]:
    """Return the usable reads, in the order given."""
    sifted = conventions.plates.sift(columns("plate"))
    verdicts = Verdicts(len(sifted.unchecked.codes))
    plates = check_names("plate", sifted.unchecked, LONGEST_PLATE, verdicts)
    cameras = check_names("camera", camera := columns("camera"), LONGEST_NAME, verdicts)
    if not isinstance(camera.values, list) or cameras.names != camera.values:
        cameras = Labels.join([cameras])  # Tidying may have made two names one.
    times_ms = check_times(columns, "time", conventions, verdicts)
    spelt, no_vehicles = conventions.plates.spell(plates.names)
    for reason, codes in no_vehicles.items():
        verdicts.refuse(np.isin(plates.codes, codes), reason)
    if floor := conventions.settings.min_confidence:
        confidence = numbers(columns, "confidence", conventions)
        share = np.where(confidence > 1, confidence / 100, confidence)
        verdicts.refuse(share < floor, "low_confidence")
    reads = Reads(sifted.joined_by(Labels(spelt, plates.codes)), cameras, times_ms)
    if not verdicts.refused:
        return reads, verdicts
    rows = unread_rows(verdicts)
    unread = Unread(cameras.take(rows), times_ms[rows])
    return replace(reads.take(verdicts.kept), unread=unread), verdicts


def unread_rows(verdicts: Verdicts) -> Ints:
    """Return the rows that tell of a vehicle, with a sound camera and time, but of no plate."""
    rows = [verdicts.refused[reason] for reason in _UNREAD if reason in verdicts.refused]
    return np.sort(np.concatenate(rows)) if rows else np.empty(0, np.int64)


def check_congestion(columns: Columns, conventions: Conventions) -> tuple[Congestion, Verdicts]:
    """Return the usable samples, in the order given.

    An index goes before a status, that before a travel time, and that before a speed.
    """
    segment = columns("segment")
    verdicts = Verdicts(len(segment.codes))
    segments = check_names("segment", segment, LONGEST_NAME, verdicts)
    times_ms = check_times(columns, "time", conventions, verdicts)

    given_index, given_status = columns("index"), columns("status")
    named = [conventions.status(status_word(value)) for value in given_status.values]
    codes = [STATUSES.index(name) if name in STATUSES else NO_STATUS for name in named]
    by_index = ~given_index.where(says_nothing)
    status = np.where(by_index, NO_STATUS, np.array(codes, np.int64)[given_status.codes])
    index, garbled = numbers(columns, "index", conventions), by_index.copy()
    stated = ~given_index.blank()
    for field, free_flow in (("travel_time", "free_flow_seconds"), ("speed", "free_flow_speed")):
        given = columns(field)
        rows = ~by_index & (status == NO_STATUS) & ~(index > 0) & ~given.blank()
        if rows.any():
            index[rows] = _slowdown(columns, field, free_flow, conventions)[rows]
            garbled |= rows & ~given.where(says_nothing)
            stated |= rows

    # Feeds send 0 for "not measured", which must not pass for free flow.
    unusable = (status == NO_STATUS) & ~(np.isfinite(index) & (index > 0))
    verdicts.refuse(unusable & garbled & ~(index <= 0), "bad_index")
    unknown = np.array([name == UNKNOWN for name in named], bool)[given_status.codes]
    verdicts.refuse(unusable & ~garbled & unknown, "no_status")
    verdicts.refuse(unusable & ~garbled & ~given_status.blank(), "bad_status")
    verdicts.refuse(unusable & stated, "no_index")
    verdicts.refuse(unusable, "missing_index")
    return Congestion(segments, times_ms, index, status).take(verdicts.kept), verdicts


def check_times(columns: Columns, field: str, conventions: Conventions, verdicts: Verdicts) -> Ints:
    times_ms, later_ms = instants(columns, field, conventions)
    if (later_ms > times_ms).any():
        times_ms = np.where(conventions.in_second_pass(times_ms, later_ms), later_ms, times_ms)
    if (unusable := ~(times_ms >= EARLIEST_MS)).any():
        column, dates = columns(field), columns("date")
        verdicts.refuse(unusable & column.where(_is_rounded_text), "rounded_time")
        for given in (column, dates):
            unordered = given.where(lambda value: _order_is_open(value, conventions))
            verdicts.refuse(unusable & unordered, "ambiguous_date")
        verdicts.refuse(unusable & column.blank() & dates.blank(), "missing_time")
        verdicts.refuse(unusable, "bad_time")
    verdicts.refuse(times_ms > conventions.now_ms + FURTHEST_AHEAD_MS, "future_time")
    return np.where(verdicts.kept, times_ms, 0).astype(np.int64)


def check_names(name: str, column: Column, longest: int, verdicts: Verdicts) -> Labels:
    try:
        names = list(map(str.strip, column.values))
        suspect = "E+" in "".join(names)
    except TypeError:
        names, suspect = list(map(as_text, column.values)), True
    if suspect:
        verdicts.refuse(column.where(_is_rounded), f"rounded_{name}")
    # As plates, they count as unread.
    if name != "plate" and not SPREADSHEET_ERRORS.isdisjoint(names):
        verdicts.refuse(column.where(lambda v: as_text(v) in SPREADSHEET_ERRORS), f"bad_{name}")
    lengths = np.fromiter(map(len, names), np.int64, len(names))
    verdicts.refuse_field(name, column, ((lengths == 0) | (lengths > longest))[column.codes])
    return Labels(names, column.codes)


def numbers(columns: Columns, field: str, conventions: Conventions) -> Floats:
    """NaN for what is not a number."""
    column, mark = columns(field), None if field in SMALL_NUMBERS else conventions.decimal_mark
    return np.array([to_number(value, mark) for value in column.values], float)[column.codes]


def _slowdown(columns: Columns, field: str, free_flow: str, conventions: Conventions) -> Floats:
    """Return the index that a speed or a travel time gives, or 0 where either part is 0."""
    if columns(free_flow).blank().all():
        free_flow = "free_flow"
    now, free = (numbers(columns, name, conventions) for name in (field, free_flow))
    units: Sequence[Floats] = [
        numbers(columns, UNIT.format(n), conventions) for n in (field, free_flow)
    ]
    with np.errstate(all="ignore"):
        # Where only one of the two states its unit, they share it.
        now = now * np.nan_to_num(units[0] / units[1], nan=1)
        index = free / now if field == "speed" else now / free
    return np.where((now <= 0) | (free <= 0), 0, index)


def _is_rounded(value: object) -> bool:
    """Such an id has lost digits, and would pass for its neighbours."""
    return (type(value) is float and value >= MOST_EXACT_FLOAT) or _is_rounded_text(value)


def _is_rounded_text(value: object) -> bool:
    return isinstance(value, str) and ROUNDED.fullmatch(value.strip()) is not None


def _order_is_open(value: object, conventions: Conventions) -> bool:
    found = UNORDERED.search(value) if isinstance(value, str) else None
    return found is not None and conventions.date_order(found[0]) is None
