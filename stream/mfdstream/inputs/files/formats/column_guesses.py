"""Tell a table's columns by what they hold."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, time

from mfdstream.config.kinds import CONGESTION, READS
from mfdstream.errors import InputError
from mfdstream.inputs.fields.columns import as_text, is_blank
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.inputs.fields.dates import UNORDERED, certain_date
from mfdstream.inputs.fields.instants import EARLIEST_MS, is_serial
from mfdstream.inputs.fields.numbers import says_nothing, to_number
from mfdstream.inputs.fields.statuses import status_word
from mfdstream.inputs.fields.times import CLOCK, parse_moments, plain
from mfdstream.inputs.files.formats.chunks import InputFile
from mfdvd.timebase import DAY_MS

_Cells = Sequence[object]
_SAMPLE = 200
_LONGEST_TIME = 200
_CLOCK = re.compile(CLOCK)
_PLATE = re.compile(r"(?!CAM)(?=.*\d)(?=.*[A-Z])[^\x00-\x7f]{0,2}[A-Z\d][A-Z\d ·-]{4,9}")
# Cities have far more vehicles than cameras.
_MORE_PLATES = 2
_FAR_MORE = 10


def first_record(input_file: InputFile, rows: Sequence[_Cells]) -> int | None:
    """Return the first row that has a time, or for links a number."""
    for number, row in enumerate(rows):
        filled = [cell for cell in row if not is_blank(cell)]
        if len(filled) + len(input_file.from_path) < len(input_file.kind.needed):
            continue
        if is_record(input_file, filled[:_SAMPLE]):
            return number
    return None


def is_record(input_file: InputFile, cells: _Cells) -> bool:
    if input_file.kind.time is None:
        return any(to_number(cell) > 0 for cell in cells)
    # A time in parts is a row of small numbers.
    in_parts = any("+" in title for title in input_file.settings.columns.values())
    in_parts &= sum(as_text(cell).isdecimal() for cell in cells) > 1
    return in_parts or any(_is_moment(input_file, cell) or is_clock(cell) for cell in cells)


def guess_places(
    input_file: InputFile, rows: Sequence[_Cells], known: Mapping[str, int]
) -> dict[str, int]:
    """Find the fields that the user did not number. Raises `InputError` unless they are plain."""
    kind, places = input_file.kind, dict(known)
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
        return kind.missing([*places, *input_file.from_path])

    if kind.time:
        take(kind.time, lambda cell: _is_moment(input_file, cell))
        if kind.time not in places or kind.time in known:
            take("date", _is_date)
            take(kind.time, is_clock)
    if kind is CONGESTION and "index" in missing():
        conventions = Conventions(input_file.settings, 0)
        take(
            "status",
            lambda cell: (
                to_number(cell) != to_number(cell) and conventions.status(status_word(cell))
            ),
        )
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
            f"{input_file.source} has no header, and its columns cannot be told apart; "
            f"give their numbers, from 1: {flags}"
        )
    return places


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


def _is_moment(input_file: InputFile, cell: object) -> bool:
    settings = input_file.settings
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
