"""What only a whole file can tell. Each question takes a pass of its own, once a row raises it."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from mfdstream.config.input_choices import DateOrder
from mfdstream.config.kinds import SERIES
from mfdstream.errors import InputError
from mfdstream.inputs.checks import SMALL_NUMBERS
from mfdstream.inputs.fields.columns import as_text
from mfdstream.inputs.fields.conventions import ASK_FOR_ZONE, Conventions
from mfdstream.inputs.fields.numbers import shown_decimal_mark
from mfdstream.inputs.fields.statuses import SCALE_WORDS, USUAL, scale_of, status_word
from mfdstream.inputs.fields.times import UNORDERED, instants, misfits, possible_orders
from mfdstream.inputs.formats.parts import Fields, Input, UnreadableError
from mfdstream.inputs.reader import Reader
from mfdvd.timebase import DAY_MS, Floats, Ints, Mask, rfc3339

log = logging.getLogger(__name__)

_ORDER_NAMES: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_LARGE_NUMBERS = "volume volume_adjusted reads travel_time free_flow_seconds free_flow"
# Dates that fit only another order are slips of the pen if they are this much rarer.
_RARE = 100


class FileConventions(Conventions):
    in_file = True

    def __init__(self, reader: Reader, input_: Input, now_ms: int, group: "_Group") -> None:
        super().__init__(reader.settings, now_ms)
        self._reader, self._kind, self.input, self._group = reader, reader.kind, input_, group
        # The rows of the parts that have been checked.
        self.rows_before = 0

    @classmethod
    def of_group(
        cls, reader: Reader, inputs: Sequence[Input], now_ms: int
    ) -> list["FileConventions"]:
        group = _Group()
        group.members = [cls(reader, input_, now_ms, group) for input_ in inputs]
        return group.members

    def fields(self) -> Iterator[Fields]:
        return self._reader.fields(self.input, self.input.name.time)

    def date_order(self, example: str) -> DateOrder:
        return self._date_order

    def knows_zone(self) -> bool:
        if not super().knows_zone():
            raise InputError(f"{self.input.source} has times with no zone; {ASK_FOR_ZONE}")
        return True

    def decimal_mark(self) -> str | None:
        return super().decimal_mark() or self._decimal_mark

    def status(self, word: str) -> str | None:
        return super().status(word) or (
            self._group.scale.get(word) if word in SCALE_WORDS else None
        )

    def in_second_pass(self, first_ms: Floats, second_ms: Floats) -> Mask:
        return np.isin(np.arange(len(first_ms)) + self.rows_before, self._second_pass)

    def values(self, *fields: str) -> Iterator[tuple[str, object, int]]:
        """Yield a field, a value and its number of rows, from all over the file."""
        with suppress(*[UnreadableError] * self.input.source.incidental):
            for _, columns, _ in self.fields():
                for field, column in zip(fields, map(columns, fields), strict=True):
                    counts = np.bincount(column.codes, minlength=len(column.values)).tolist()
                    yield from ((field, *pair) for pair in zip(column.values, counts, strict=True))

    @cached_property
    def dates(self) -> Counter[str]:
        dates: Counter[str] = Counter()
        for _, value, rows in self.values(str(self._kind.time), "date"):
            if isinstance(value, str) and (found := UNORDERED.search(value)):
                dates[found[0]] += rows
        return dates

    @cached_property
    def _date_order(self) -> DateOrder:
        dates, given = self.dates, self.settings.date_order
        orders, trouble = possible_orders(dates), ""
        # The setting may be meant for the other table, and yields to plain proof.
        if given and (_RARE * misfits(dates, given) <= dates.total() or misfits(dates, orders[0])):
            orders = [given]
        elif len(orders) > 1:
            together = possible_orders(self._group.dates)
            if len(together) == 1 and not misfits(self._group.dates, together[0]):
                orders = [order for order in orders if order in together] or orders
        least, next_least, _ = sorted(misfits(dates, order) for order in _ORDER_NAMES)
        if not given and _RARE * least > next_least:
            orders, trouble = ["dmy", "mdy"], "in more than one order"
        if len(orders) > 1:
            trouble = trouble or f"such as {next(iter(dates))}, and none that shows their order"
            flags = " or ".join(f"--date-order {order} ({_ORDER_NAMES[order]})" for order in orders)
            raise InputError(f"{self.input.source} has dates {trouble}; give {flags}")
        self.input.note(_ORDER_NAMES[orders[0]])
        return orders[0]

    @cached_property
    def _decimal_mark(self) -> str | None:
        fields = [f for f in (*SMALL_NUMBERS, *_LARGE_NUMBERS.split()) if f in self._kind.names]
        marks, doubted = Counter[str | None](), ""
        for field, value, rows in self.values(*fields):
            marks[mark := shown_decimal_mark(value, small=field in SMALL_NUMBERS)] += rows
            doubted = doubted or field * (mark is None and "," in as_text(value))
        if doubted and bool(marks["."]) == bool(marks[","]):
            raise InputError(
                f"{self.input.source}: in {doubted}, a number like 1,234 may have a "
                "decimal comma or be over a thousand; give --decimal comma or --decimal point"
            )
        return "," if marks[","] > marks["."] else "."

    @cached_property
    def _second_pass(self) -> Ints:
        kind, parts, before, direction = self._kind, [], 0, 0
        for _, columns, _ in self.fields():
            first_ms, second_ms, _ = instants(columns, str(kind.time), self)
            direction += int(np.nansum(np.sign(np.diff(first_ms))))
            rows, source = np.flatnonzero(second_ms > first_ms), columns(str(kind.source))
            names = [as_text(source.values[code]) for code in source.codes[rows].tolist()]
            found = {"first_ms": first_ms[rows], "second_ms": second_ms[rows], "source": names}
            parts.append(pd.DataFrame(found, index=rows + before))
            before += len(first_ms)
        later, untold = _two_passes(
            pd.concat(parts)[:: -1 if direction < 0 else 1], unique=kind is SERIES
        )
        self.input.note(f"{len(later):,} rows in the second pass of an hour that repeats")
        if len(untold):
            words = (
                f"{len(untold):,} times are in an hour that the clocks repeat, such as "
                f"{rfc3339(int(untold.iloc[0]['first_ms']))}, and the order of the rows does not "
                "show in which pass. They count in the first; times with a zone would be exact"
            )
            self.input.warnings[words] = None
        return later


class _Group:
    """The files under one flag. A day's file alone often cannot show what a month of them does."""

    members: list[FileConventions]

    @cached_property
    def dates(self) -> Counter[str]:
        return sum((member.dates for member in self.members), Counter())

    @cached_property
    def scale(self) -> Mapping[str, str]:
        words = {
            status_word(own) for member in self.members for _, own, _ in member.values("status")
        }
        scale = scale_of(words)
        stated = self.members[0].own_statuses
        if flags := [
            f"--status {w}={own}"
            for w, own in scale.items()
            if w not in stated and own != USUAL.get(w)
        ]:
            log.info(
                "going by the files' statuses, took %s; give a worker the same", " ".join(flags)
            )
        return scale


def _two_passes(rows: pd.DataFrame, *, unique: bool) -> tuple[Ints, pd.DataFrame]:
    """Return the index of the rows in the second pass, and the rows whose pass cannot be told.

    `rows` are oldest first, with first_ms, second_ms and source. The passes part where time steps
    back, once, by over half the repeat: among all the rows of that night, or else a source's own.
    If times are `unique` for a source, so does any step that is not forward.
    """
    later, untold = [rows[:0]], [rows[:0]]
    nights = (rows["first_ms"].sort_values().diff() > DAY_MS).cumsum()
    for _, night in rows.groupby(nights):
        half_ms = float(night["second_ms"].iloc[0] - night["first_ms"].iloc[0]) / 2
        by_source = [own for _, own in night.groupby("source")]
        whole = not unique and len(_steps_back(night, half_ms)) == 1 and _spans_both(night, half_ms)
        for part in [night] if whole else by_source:
            steps = _steps_back(part, -1 if unique else half_ms)
            if len(steps) == 1:
                later.append(part[steps[0] :])
            else:
                untold.append(part)
    return pd.concat(later).index.to_numpy(np.int64), pd.concat(untold)


def _steps_back(rows: pd.DataFrame, least_ms: float) -> list[int]:
    steps: list[int] = (np.flatnonzero(-np.diff(rows["first_ms"]) > least_ms) + 1).tolist()
    return steps


def _spans_both(rows: pd.DataFrame, half_ms: float) -> bool:
    """In a file that is sorted by source, time also steps back where the next source begins."""
    (step,) = _steps_back(rows, half_ms)
    return not set(rows["source"][:step]).isdisjoint(rows["source"][step:])
