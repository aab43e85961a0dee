"""What makes a congestion sample usable, and which of its measures counts."""

from dataclasses import dataclass, fields, replace

import numpy as np

from mfdstream.config.input_choices import index_scale
from mfdstream.config.kinds import FREE_FLOWS
from mfdstream.inputs.checks import LONGEST_NAME, check_names, check_times, first_verdicts, numbers
from mfdstream.inputs.fields.columns import (
    DATEX,
    SCALES,
    STANDARD,
    UNIT,
    Columns,
    Verdicts,
    as_text,
    is_no,
    is_yes,
)
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.inputs.fields.numbers import amount_in, says_nothing, to_number, unit_ending
from mfdstream.inputs.fields.statuses import IN_DATEX, UNKNOWN, USUAL, is_code, status_word
from mfdvd.labels import Labels
from mfdvd.model import FreeFlow
from mfdvd.paper.delay import STATUS_SLOWDOWNS, STATUS_TABLES, STATUSES, HeldSamples
from mfdvd.sensors.free_flow import Amounts, in_unit, indices_of
from mfdvd.timebase import Floats, Ints, Mask

# The forms of a sample that is no status. That of a status is its place in `STATUSES`.
INDEX, SPEED, TRAVEL_TIME = -1, -2, -3
AMOUNT_FORMS = {"travel_time": TRAVEL_TIME, "speed": SPEED}
# What detectors send for the speed when nothing passed.
_NO_VEHICLE = (254, 255, 999, 65535)
_FAULTS = (
    "invalid",
    "error",
    "fault",
    "faulty",
    "failed",
    "bad",
    "offline",
    "无效",
    "故障",
    "异常",
)


@dataclass(frozen=True)
class Congestion:
    """Samples as given. `value` is an index, or a speed or travel time that lacks its free flow."""

    segments: Labels
    times_ms: Ints
    form: Ints
    value: Floats
    unit: Floats

    @classmethod
    def of_indices(cls, segments: Labels, times_ms: Ints, index: Floats) -> "Congestion":
        return cls(segments, times_ms, np.full(len(index), INDEX), index, index * np.nan)

    def take(self, rows: Ints | Mask | slice) -> "Congestion":
        columns = (getattr(self, field.name)[rows] for field in fields(self)[1:])
        return Congestion(self.segments.take(rows), *columns)

    @property
    def lacks_free_flow(self) -> Mask:
        return self.form < INDEX

    @property
    def amounts(self) -> Amounts:
        """The samples that lack their free flow."""
        own = self.take(self.lacks_free_flow)
        return Amounts(own.segments, own.form == SPEED, own.value, own.unit)

    def against(self, free_flow: FreeFlow) -> "Congestion":
        """Turn into an index each speed and travel time whose free flow this has."""
        if not (rows := self.lacks_free_flow).any():
            return self
        index = np.full(len(self), np.nan)
        index[rows] = indices_of(self.amounts, free_flow)
        known = np.isfinite(index)
        return replace(
            self, form=np.where(known, INDEX, self.form), value=np.where(known, index, self.value)
        )

    def index_and_slowdown(self, status_table: str) -> list[Floats]:
        return [
            np.where(self.form < 0, self.value, np.array(by_status)[self.form])
            for by_status in (STATUS_TABLES[status_table], STATUS_SLOWDOWNS)
        ]

    def held(self, status_table: str) -> HeldSamples:
        own = self.take(~self.lacks_free_flow) if self.lacks_free_flow.any() else self
        return HeldSamples.of(own.segments, own.times_ms, *own.index_and_slowdown(status_table))

    def __len__(self) -> int:
        return len(self.times_ms)


def check_congestion(columns: Columns, conventions: Conventions) -> tuple[Congestion, Verdicts]:
    """Return the usable samples, in the order given.

    An index goes before a status, that before a travel time, and that before a speed. Of the last
    two, one with a free flow beside it goes first.
    """
    segment, verdicts = columns("segment"), first_verdicts(columns)
    segments = Labels.join([check_names("segment", segment, LONGEST_NAME, verdicts)])
    times_ms = check_times(columns, "time", conventions, verdicts)

    verdicts.refuse(columns("faulty").where(is_yes) | columns("valid").where(is_no), "no_index")
    for mark in map(columns, ("faulty", "valid", "quality")):
        verdicts.refuse(mark.where(lambda word: as_text(word).lower() in _FAULTS), "no_index")

    given_index, given_status = columns("index"), columns("status")
    by_index = ~given_index.where(says_nothing)
    statuses, unknown = statuses_in(columns, conventions)
    form = np.where(by_index, INDEX, statuses)
    value, garbled = indices_in(columns, conventions), by_index.copy()
    unit, stated = np.full(len(value), np.nan), ~given_index.blank()
    alone = []
    for measure in FREE_FLOWS:
        given = columns(measure)
        rows = ~by_index & (form == INDEX) & ~(value > 0) & ~given.blank()
        if rows.any():
            index, has_free_flow = index_from(columns, measure, conventions)
            value[rows] = index[rows]
            garbled |= rows & ~given.where(says_nothing)
            stated |= rows
            alone.append((measure, rows & ~has_free_flow))
    for measure, lacking in alone:
        amounts, units = amounts_in(columns, measure, conventions)
        rows = lacking & ~(value > 0) & (amounts > 0)
        form[rows], value[rows], unit[rows] = AMOUNT_FORMS[measure], amounts[rows], units[rows]

    # Feeds send 0 for "not measured", which must not pass for free flow.
    unusable = (form < 0) & ~(np.isfinite(value) & (value > 0))
    verdicts.refuse(unusable & garbled & ~(value <= 0), "bad_index")
    verdicts.refuse(unusable & ~garbled & unknown, "no_status")
    verdicts.refuse(unusable & ~garbled & ~given_status.blank(), "bad_status")
    verdicts.refuse(unusable & stated, "no_index")
    verdicts.refuse(unusable, "missing_index")
    return Congestion(segments, times_ms, form, value, unit).take(verdicts.kept), verdicts


def indices_in(columns: Columns, conventions: Conventions) -> Floats:
    """Return the field `index` as travel time over free-flow time."""
    given = numbers(columns, "index", conventions)
    if not (scale := conventions.settings.index_scale):
        return given
    if scale.endswith("-percent"):
        given[columns("index").where(lambda cell: "%" in str(cell))] *= 100
    rows = (given >= 0) & ~_has_scales(columns, STANDARD)
    given[rows] = index_scale(scale)(given[rows])
    return given


def statuses_in(columns: Columns, conventions: Conventions) -> tuple[Ints, Mask]:
    """Return each row's form by its status, and where that says that there is none."""
    if (given := columns("status")).blank().all():
        return np.full(len(given.codes), INDEX), np.zeros(len(given.codes), bool)
    words = list(map(status_word, given.values))
    meanings = [
        [conventions.status(word) or USUAL.get(word, "") for word in words],
        [conventions.status(word) or IN_DATEX.get(word, "") for word in words],
        [USUAL.get(word, "") for word in words],
    ]
    scales = _has_scales(columns, DATEX) + 2 * _has_scales(columns, STANDARD)
    names = np.array(meanings, str)[scales, given.codes]
    forms = np.full(len(names), INDEX)
    for form, name in enumerate(STATUSES):
        forms[names == name] = form
    return forms, names == UNKNOWN


def other_codes(columns: Columns, conventions: Conventions, verdicts: Verdicts) -> Ints:
    """Return the rows that were refused for a code whose meaning the user has not given."""
    refused = [verdicts.refused.get(reason, ()) for reason in ("bad_status", "no_status")]
    rows = np.sort(np.concatenate(refused)).astype(np.int64)
    known = {"-1", *conventions.own_statuses}
    words = (
        columns("status")
        .take(rows)
        .where(lambda v: is_code(w := status_word(v)) and w not in known)
    )
    return rows[words]


def amounts_in(columns: Columns, field: str, conventions: Conventions) -> tuple[Floats, Floats]:
    """Return speeds or travel times, and their units. A value's own unit beats its title's."""
    column = columns(field)
    amounts, units = numbers(columns, field, conventions), units_in(columns, field)
    if field == "speed":
        amounts[np.isin(amounts, _NO_VEHICLE)] = 0
    if len(codes := np.unique(column.codes[np.isnan(amounts)])):
        own = np.full((len(column.values), 2), np.nan)
        for code in codes.tolist():
            if found := amount_in(column.values[code]):
                amount, unit = found
                fits = field == "free_flow" or ("speed" in field) == (unit.measure == "speed")
                own[code] = (amount, unit.size) if fits else np.nan
        rows = own[column.codes, 1] > 0
        amounts[rows], units[rows] = own[column.codes[rows]].T
    return amounts, np.where(units > 0, units, np.nan)


def units_in(columns: Columns, field: str) -> Floats:
    """Return the size of each row's unit, which may be given by its name."""
    given = columns(UNIT.format(field))
    named = (unit_ending(f" {as_text(own)[:20].lower()}") for own in given.values)
    sizes = [u.size if u else to_number(own) for u, own in zip(named, given.values, strict=True)]
    return np.array(sizes, float)[given.codes]


def index_from(columns: Columns, measure: str, conventions: Conventions) -> tuple[Floats, Mask]:
    """Return the index that a speed or a travel time gives, and where it has a free flow.

    It is 0 where either part is.
    """
    field = FREE_FLOWS[measure]
    if columns(field).blank().all():
        field = "free_flow"
    now, unit = amounts_in(columns, measure, conventions)
    free, free_unit = amounts_in(columns, field, conventions)
    with np.errstate(all="ignore"):
        now = in_unit(now, unit, free_unit)
        index = free / now if measure == "speed" else now / free
    return np.where((now <= 0) | (free <= 0), 0, index), ~columns(field).where(says_nothing)


def _has_scales(columns: Columns, scales: str) -> Mask:
    return columns(SCALES).where(lambda cell: cell == scales)
