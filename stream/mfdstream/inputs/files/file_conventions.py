"""What only a whole file can tell. Each question takes a pass of its own, once a row raises it."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cached_property

import numpy as np
import pandas as pd

from mfdstream.config.input_choices import DateOrder
from mfdstream.config.kinds import SERIES
from mfdstream.errors import InputError
from mfdstream.inputs.checks import SMALL_NUMBERS
from mfdstream.inputs.fields.columns import as_text
from mfdstream.inputs.fields.conventions import ASK_FOR_ZONE, Conventions
from mfdstream.inputs.fields.dates import UNORDERED, misfits, possible_orders
from mfdstream.inputs.fields.instants import instants
from mfdstream.inputs.fields.numbers import shown_decimal_mark
from mfdstream.inputs.fields.statuses import SCALE_WORDS, USUAL, scale_of, status_word
from mfdstream.inputs.files.formats.chunks import InputFile, NotThisTableError
from mfdstream.inputs.files.formats.detection import read_chunks
from mfdstream.inputs.files.repeated_hour import second_pass
from mfdvd.timebase import Floats, Ints, Mask, rfc3339

log = logging.getLogger(__name__)

_ORDER_NAMES: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_LARGE_NUMBERS = (
    "volume",
    "volume_adjusted",
    "reads",
    "travel_time",
    "free_flow_seconds",
    "free_flow",
)
# Dates that fit only another order are slips of the pen if they are this much rarer.
_RARE = 100


class FileConventions(Conventions):
    """`group` gives the same for every file under this flag, for a file that cannot tell alone."""

    takes_serial_dates = True

    def __init__(self, input_file: InputFile, now_ms: int, group: "FileGroup") -> None:
        super().__init__(input_file.settings, now_ms)
        self.input_file = input_file
        self._group = group
        # The rows of the chunks that have been checked.
        self.rows_before = 0

    def date_order(self, example: str) -> DateOrder:
        return self._date_order

    def knows_zone(self) -> bool:
        if not super().knows_zone():
            raise InputError(f"{self.input_file.source} has times with no zone; {ASK_FOR_ZONE}")
        return True

    def decimal_mark(self) -> str | None:
        return super().decimal_mark() or self._decimal_mark

    def status(self, word: str) -> str | None:
        scale = self._group.scale if word in SCALE_WORDS else {}
        return self.own_statuses.get(word) or scale.get(word) or USUAL.get(word)

    def in_second_pass(self, first_ms: Floats, second_ms: Floats) -> Mask:
        return np.isin(np.arange(len(first_ms)) + self.rows_before, self._second_pass)

    def values(self, *fields: str) -> Iterator[tuple[str, object, int]]:
        """Yield a field, a value and its number of rows, from all over the file."""
        for chunk in read_chunks(self.input_file):
            for field in fields:
                column = chunk.columns(field)
                counts = np.bincount(column.codes, minlength=len(column.values)).tolist()
                yield from ((field, *pair) for pair in zip(column.values, counts, strict=True))

    @cached_property
    def dates(self) -> Counter[str]:
        dates: Counter[str] = Counter()
        for _, value, rows in self.values(str(self.input_file.kind.time), "date"):
            if isinstance(value, str) and (found := UNORDERED.search(value)):
                dates[found[0]] += rows
        return dates

    @cached_property
    def _date_order(self) -> DateOrder:
        dates, given = self.dates, self.settings.date_order
        orders = possible_orders(dates)
        # The setting may be meant for the other table, and yields to plain proof.
        if given and (_RARE * misfits(dates, given) <= dates.total() or misfits(dates, orders[0])):
            orders = [given]
        elif len(orders) > 1:
            together = possible_orders(self._group.dates)
            if len(together) == 1 and not misfits(self._group.dates, together[0]):
                orders = [order for order in orders if order in together] or orders
        least, next_least, _ = sorted(misfits(dates, order) for order in _ORDER_NAMES)
        if not given and _RARE * least > next_least:
            raise self._order_unknown("has dates in more than one order", ["dmy", "mdy"])
        if len(orders) > 1:
            trouble = f"has dates such as {next(iter(dates))}, and none that shows their order"
            raise self._order_unknown(trouble, orders)
        self.input_file.note(_ORDER_NAMES[orders[0]])
        return orders[0]

    def _order_unknown(self, trouble: str, orders: list[DateOrder]) -> InputError:
        choices = " or ".join(f"--date-order {order} ({_ORDER_NAMES[order]})" for order in orders)
        return InputError(f"{self.input_file.source} {trouble}; give {choices}")

    @cached_property
    def _decimal_mark(self) -> str | None:
        fields = [f for f in (*SMALL_NUMBERS, *_LARGE_NUMBERS) if f in self.input_file.kind.names]
        marks: Counter[str | None] = Counter()
        doubted = ""
        for field, value, rows in self.values(*fields):
            marks[mark := shown_decimal_mark(value, small=field in SMALL_NUMBERS)] += rows
            doubted = doubted or field * (mark is None and "," in as_text(value))
        if doubted and bool(marks["."]) == bool(marks[","]):
            raise InputError(
                f"{self.input_file.source}: in {doubted}, a number like 1,234 may have a "
                "decimal comma or be over a thousand; give --decimal comma or --decimal point"
            )
        return "," if marks[","] > marks["."] else "."

    @cached_property
    def _second_pass(self) -> Ints:
        kind, parts, before, direction = self.input_file.kind, [], 0, 0
        for chunk in read_chunks(self.input_file):
            first_ms, second_ms, _ = instants(chunk.columns, str(kind.time), self)
            direction += int(np.nansum(np.sign(np.diff(first_ms))))
            rows, source = np.flatnonzero(second_ms > first_ms), chunk.columns(str(kind.source))
            names = [as_text(source.values[code]) for code in source.codes[rows].tolist()]
            found = {"first_ms": first_ms[rows], "second_ms": second_ms[rows], "source": names}
            parts.append(pd.DataFrame(found, index=rows + before))
            before += len(first_ms)
        doubtful = pd.concat(parts)
        later, untold = second_pass(doubtful[:: -1 if direction < 0 else 1], unique=kind is SERIES)
        self.input_file.note(f"{len(later):,} rows in the second pass of an hour that repeats")
        if len(untold):
            log.warning(
                "%s: %s times are in an hour that the clocks repeat, such as %s, and the order of "
                "the rows does not show in which pass. They count in the first; times with a zone "
                "would be exact",
                self.input_file.source,
                f"{len(untold):,}",
                rfc3339(int(untold.iloc[0]["first_ms"])),
            )
        return later


class FileGroup:
    """The files under one flag. A day's file alone often cannot show what a month of them does."""

    def __init__(
        self, members: Callable[[], Iterator[FileConventions]], own_statuses: Mapping[str, str]
    ) -> None:
        self._members = members
        self._own_statuses = own_statuses

    @cached_property
    def dates(self) -> Counter[str]:
        dates: Counter[str] = Counter()
        for member in self._members():
            with _unless_incidental(member):
                dates.update(member.dates)
        return dates

    @cached_property
    def scale(self) -> Mapping[str, str]:
        words: set[str] = set()
        for member in self._members():
            with _unless_incidental(member):
                words |= {status_word(value) for _, value, _ in member.values("status")}
        scale = {w: status for w, status in scale_of(words).items() if w not in self._own_statuses}
        if scale:
            flags = " ".join(f"--status {word}={status}" for word, status in scale.items())
            log.info(
                "going by the files' statuses, took %s; give a worker the same",
                flags,
            )
        return scale


def _unless_incidental(member: FileConventions) -> AbstractContextManager[None]:
    return suppress(NotThisTableError) if member.input_file.source.incidental else nullcontext()
