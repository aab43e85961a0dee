"""What makes a read, a name or a time usable."""

from dataclasses import replace

import numpy as np

from mfdstream.inputs.fields.columns import (
    MOST_EXACT_FLOAT,
    Column,
    Columns,
    Verdicts,
    as_text,
    is_yes,
)
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.inputs.fields.numbers import ROUNDED, says_nothing, to_number
from mfdstream.inputs.fields.plates import LONGEST_PLATE, SPREADSHEET_ERRORS, with_classes
from mfdstream.inputs.fields.times import EARLIEST_MS, UNORDERED, instants
from mfdvd.labels import Labels
from mfdvd.measuring.reads import Reads, Unread
from mfdvd.names import folded
from mfdvd.timebase import DAY_MS, Floats, Ints

LONGEST_NAME = 200
FURTHEST_AHEAD_MS = 2 * DAY_MS
# What a table's tools write where a name is missing.
_NO_NAMES = frozenset(
    ["NaN", "nan", "NAN", "null", "NULL", "Null", "None", "N/A", "n/a", "<NA>", "\\N", "undefined"]
)
# Fields that never reach a thousand, so that any mark in them is the decimal one.
SMALL_NUMBERS = ("index", "speed", "free_flow_speed", "delay", "coverage", "confidence")
# Sound feeds send these every day. They are left out and counted, and are no sign of a fault.
_UNREAD = ("unread_plate", "partial_plate", "low_confidence")
ROUTINE = frozenset([*_UNREAD, "no_index", "no_status", "other_event"])
# Debezium's mark on a row that was deleted, and ours on the end of the input.
DELETED, FINAL = "__deleted", "final"
_UNFINISHED = ("new", "update")


def check_reads(columns: Columns, conventions: Conventions) -> tuple[Reads, Verdicts]:
    """Return the usable reads, in the order given."""
    sifted = conventions.plates.sift(columns("plate"))
    verdicts = first_verdicts(columns)
    # A camera may report a vehicle anew as it grows surer. A worker cannot take a read back, so it
    # waits for the last word. In a file, files/load.py finds that by the event's id.
    early = columns("event_state").where(lambda state: as_text(state).lower() in _UNFINISHED)
    if early.any():
        verdicts.refuse(
            early & (columns("event_id").blank() | (not conventions.in_file)), "other_event"
        )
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
        verdicts.refuse(
            np.isnan(share) & ~columns("confidence").where(says_nothing), "bad_confidence"
        )
    plates = with_classes(sifted.joined_by(Labels(spelt, plates.codes)), columns("plate_class"))
    reads = Reads(plates, cameras, times_ms)
    if not verdicts.refused:
        return reads, verdicts
    rows = unread_rows(verdicts)
    unread = Unread(cameras.take(rows), times_ms[rows])
    return replace(reads.take(verdicts.kept), unread=unread), verdicts


def first_verdicts(columns: Columns) -> Verdicts:
    verdicts = Verdicts(len(deleted := columns(DELETED).where(is_yes)))
    verdicts.refuse(deleted, "other_event")
    return verdicts


def unread_rows(verdicts: Verdicts) -> Ints:
    """Return the rows that tell of a vehicle, with a sound camera and time, but of no plate."""
    rows = [verdicts.refused[reason] for reason in _UNREAD if reason in verdicts.refused]
    return np.sort(np.concatenate(rows)) if rows else np.empty(0, np.int64)


def take_final_markers(
    columns: Columns, conventions: Conventions, verdicts: Verdicts
) -> tuple[Ints, Ints]:
    """Take the items `{"final": true, "time": …}` out of the refused. Return rows and times."""
    if (plateless := verdicts.refused.get("missing_plate")) is None:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    rows = plateless[columns(FINAL).take(plateless).where(is_yes)]
    valid, own = Verdicts(len(rows)), Conventions(conventions.settings, conventions.now_ms)
    times_ms = check_times(lambda name: columns(name).take(rows), "time", own, valid)
    verdicts.refused["missing_plate"] = np.setdiff1d(plateless, rows[valid.kept])
    if not len(verdicts.refused["missing_plate"]):
        del verdicts.refused["missing_plate"]
    return rows[valid.kept], times_ms[valid.kept]


def check_times(columns: Columns, field: str, conventions: Conventions, verdicts: Verdicts) -> Ints:
    times_ms, later_ms, unzoned = instants(columns, field, conventions)
    if unzoned.any() and not conventions.knows_zone():
        verdicts.refuse(unzoned, "no_timezone")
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
    if name != "plate":
        plain = (together := "".join(names)).isascii() and together.isprintable()
        names = names if plain and "  " not in together else list(map(folded, names))
        if suspect or not _NO_NAMES.isdisjoint(names):
            lacking = [text in _NO_NAMES for text in names]
            rows = np.array(lacking, bool)[column.codes] | column.where(lambda v: v != v)
            verdicts.refuse(rows, f"missing_{name}")
    lengths = np.fromiter(map(len, names), np.int64, len(names))
    verdicts.refuse_field(name, column, ((lengths == 0) | (lengths > longest))[column.codes])
    if lengths.max(initial=0) > longest:
        names = [text[:longest] for text in names]
    return Labels(names, column.codes)


def numbers(columns: Columns, field: str, conventions: Conventions) -> Floats:
    """NaN for what is not a number."""
    column, mark = columns(field), None if field in SMALL_NUMBERS else conventions.decimal_mark
    return np.array([to_number(value, mark) for value in column.values], float)[column.codes]


def _is_rounded(value: object) -> bool:
    """Such an id has lost digits, and would pass for its neighbours."""
    return (type(value) is float and value >= MOST_EXACT_FLOAT) or _is_rounded_text(value)


def _is_rounded_text(value: object) -> bool:
    return isinstance(value, str) and ROUNDED.fullmatch(value.strip()) is not None


def _order_is_open(value: object, conventions: Conventions) -> bool:
    found = UNORDERED.search(value[:200]) if isinstance(value, str) else None
    return found is not None and conventions.date_order(found[0]) is None
