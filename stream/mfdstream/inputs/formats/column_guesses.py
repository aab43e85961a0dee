"""Tell a table's columns by what they hold."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, time

import numpy as np

from mfdstream.config.kinds import CONGESTION, MEASURES, READS
from mfdstream.errors import InputError
from mfdstream.inputs.fields.columns import as_text, is_blank
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.inputs.fields.numbers import says_nothing, to_number
from mfdstream.inputs.fields.statuses import USUAL, status_word
from mfdstream.inputs.fields.times import (
    CLOCK,
    EARLIEST_MS,
    UNORDERED,
    certain_date,
    is_serial,
    parse_moments,
    plain,
)
from mfdstream.inputs.formats.parts import Input
from mfdstream.inputs.mapping.titles import Match
from mfdvd.timebase import DAY_MS

_Cells = Sequence[object]
Rows = Sequence[_Cells]
# In place of a title: the cells of a table that has a column for each segment or time.
CELLS = ":cells"
WIDE_ADVICE = f"say what its cells hold with --column speed={CELLS}, or travel_time or index"
_SAMPLE = 200
_LONGEST_TIME = 200
_CLOCK = re.compile(CLOCK)
_PLATE = re.compile(r"(?!CAM)(?=.*\d)(?=.*[A-Z])[^\x00-\x7f]{0,2}[A-Z\d][A-Z\d ·-]{4,9}")
_ID = re.compile(r"(?=.*\d)(?!.*[A-Za-z]{2})[ -~]+")
# Cities have far more vehicles than cameras.
_MORE_PLATES = 2
_FAR_MORE = 10


def first_record(input_: Input, rows: Rows) -> int | None:
    """Return the first row that has a time, or for links a number."""
    for number, row in enumerate(rows):
        filled = [cell for cell in row if not is_blank(cell)]
        if len(filled) + len(input_.given) < len(input_.mapper.kind.needed):
            continue
        if is_record(input_, filled[:_SAMPLE]):
            return number
    return None


def is_record(input_: Input, cells: _Cells) -> bool:
    if input_.mapper.kind.time is None:
        return any(to_number(cell) > 0 for cell in cells)
    # A time in parts is a row of small numbers.
    in_parts = any("+" in title for title in input_.settings.columns.values())
    in_parts &= sum(as_text(cell).isdecimal() for cell in cells) > 1
    return in_parts or any(_is_moment(input_, cell) or is_clock(cell) for cell in cells)


def guess_places(input_: Input, rows: Rows, known: Mapping[str, int]) -> dict[str, int]:
    """Find the fields that the user did not number. Raises `InputError` unless they are plain."""
    kind, places = input_.mapper.kind, dict(known)
    records = [row for row in rows if len(row) == len(rows[0])]
    columns = {
        place: filled
        for place, cells in enumerate(zip(*records, strict=True))
        if place < _SAMPLE
        and place not in known.values()
        and (filled := [c for c in cells if not is_blank(c)])
    }

    def take(field: str, test: Callable[[object], object]) -> None:
        fitting = [place for place, cells in columns.items() if _mostly(cells, test)]
        if field not in places and len(fitting) == 1:
            places[field] = fitting[0]
            del columns[fitting[0]]

    def missing() -> list[str]:
        return kind.missing([*places, *input_.given])

    if kind.time:
        take(kind.time, lambda cell: _is_moment(input_, cell))
        if kind.time not in places or kind.time in known:
            take("date", _is_date)
            take(kind.time, is_clock)
    if kind is CONGESTION and "index" in missing():
        take("status", lambda cell: _is_status(input_, cell))
        # Whole numbers could be a vendor's codes, and large ones speeds.
        for place, cells in list(columns.items()):
            if "index" in missing() and len(columns) <= 2 and _are_indices(cells):
                places["index"] = place
                del columns[place]
    pair = missing() == ["plate", "camera"] and len(columns) == 2
    if pair and (plate := _plate_among(columns)) is not None:
        places["plate"] = plate
        del columns[plate]
    rest = [*missing(), *["reads"] * (len(columns) > len(missing()) and "volume" in missing())]
    in_our_order = kind not in (READS, CONGESTION) and kind.time not in rest
    if len(rest) == len(columns) and (in_our_order or rest in (["camera"], ["segment"], ["plate"])):
        places |= zip(rest, columns, strict=True)
    if missing() or (kind.time and kind.time not in {*places, *known} and "date" not in known):
        wanted = missing() or [str(kind.time)]
        flags = " ".join(f"--column {field}=N" for field in wanted)
        raise InputError(
            f"{input_.source} has no header, and its columns cannot be told apart; "
            f"give their numbers, from 1: {flags}"
        )
    return places


def wide_layout(
    input_: Input, match: Match, titles: Sequence[str], rows: Rows
) -> tuple[str, str] | None:
    """If there is a column for each segment or time, return that field and the cells' measure."""
    if len(match.spare) < 2 or not match.places.keys().isdisjoint(MEASURES):
        return None
    others = [at for at, title in enumerate(titles) if title and at not in match.places.values()]
    is_moment = [_is_moment(input_, titles[at]) or is_clock(titles[at]) for at in others[:3]]
    across, down = ("time", "segment") if all(is_moment) else ("segment", "time")
    rows = [row for row in rows[:_SAMPLE] if len(row) == len(titles)]
    if across in match.places or not rows:
        return None
    columns = [[row[at] for row in rows if not says_nothing(row[at])] for at in others[:_SAMPLE]]
    measure = next((m for m, own in input_.mapper.chosen.items() if own[0] == CELLS), None)
    # Under words, numbers are as likely to be a single road's flow and occupancy.
    has_ids = across == "time" or all(_ID.fullmatch(titles[at]) for at in others)
    if input_.is_file:
        measure = measure or _measure_of(input_, list(filter(None, columns)), has_ids)
    if not measure and has_ids and not titles[0]:
        raise InputError(f"{input_.source} has a column for each {across}; {WIDE_ADVICE}")
    if not measure:
        return None
    if not titles[0] and "date" not in match.places:  # As pandas writes its index.
        match.take(down, 0)
    if across == "time" and input_.name.date:
        match.constants.setdefault("date", input_.name.date)
    input_.note(f"a column for each {across}, with its {measure}")
    return across, measure


def _measure_of(input_: Input, columns: Rows, has_ids: bool) -> str | None:
    if columns and all(_mostly(own, lambda cell: _is_status(input_, cell)) for own in columns):
        return "status"
    values = [np.array([value for value in map(to_number, own) if value > 0]) for own in columns]
    if not (has_ids and columns and all(map(len, values))):
        return None
    if max(map(np.median, values)) < 5:
        return "index" if _are_indices([cell for own in columns for cell in own]) else None
    # Speeds stay near their highest and dip in a jam. Travel times do the opposite.
    dips, peaks = (sum(abs(end(own) / np.median(own) - 1) for own in values) for end in (min, max))
    is_speed = dips > 2 * peaks and max(map(max, values)) < 200
    return input_.measure or ("speed" if is_speed else None)


def _is_status(input_: Input, cell: object) -> bool:
    word, own = status_word(cell), Conventions(input_.settings, 0).own_statuses
    return to_number(cell) != to_number(cell) and (word in USUAL or word in own)


def _plate_among(columns: Mapping[int, _Cells]) -> int | None:
    (few, fewer), (many, more) = sorted((len(set(cells)), at) for at, cells in columns.items())
    alike = [
        at
        for at, cells in columns.items()
        if _mostly(cells, lambda c: _PLATE.fullmatch(as_text(c)))
    ]
    if many >= _FAR_MORE * few or (many >= _MORE_PLATES * few and alike != [fewer]):
        return more
    return alike[0] if len(alike) == 1 and many < _MORE_PLATES * few else None


def _are_indices(cells: _Cells) -> bool:
    values = sorted(value for value in map(to_number, cells) if value > 0)
    numeric = _mostly(cells, lambda cell: says_nothing(cell) or to_number(cell) >= 0)
    fractions = any(value % 1 for value in values) or _mostly(
        cells, lambda c: "." in str(c) and isinstance(c, str)
    )
    return numeric and fractions and bool(values) and values[len(values) // 2] < 5


def _mostly(cells: _Cells, test: Callable[[object], object]) -> bool:
    sample = cells[:: len(cells) // _SAMPLE + 1]
    return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


def _is_moment(input_: Input, cell: object) -> bool:
    settings = input_.settings
    if isinstance(cell, str) and len(cell) > _LONGEST_TIME:
        return False
    if isinstance(cell, str) and UNORDERED.search(cell):
        return bool(re.search(r"\d[:.]\d\d", UNORDERED.sub("", cell, count=1)))
    (ms,), _ = parse_moments([cell], Conventions(settings, 0))
    return bool(
        EARLIEST_MS <= ms < EARLIEST_MS + 100 * 365 * DAY_MS
        or (is_serial(cell) and to_number(cell) % 1)
    )


def _is_date(cell: object) -> bool:
    text = plain(as_text(cell)[:_LONGEST_TIME])
    return isinstance(cell, date) or bool(certain_date(text) or UNORDERED.fullmatch(text))


def is_clock(cell: object) -> bool:
    return isinstance(cell, time) or (
        ":" in (text := plain(as_text(cell)[:_LONGEST_TIME])) and bool(_CLOCK.fullmatch(text))
    )
