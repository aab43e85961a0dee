"""Find the header among a table's first rows, or do without one."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mfdstream.config.kinds import CONGESTION, READS
from mfdstream.errors import InputError
from mfdstream.inputs.documents.vendors.plate_recognizer import is_table, table_columns
from mfdstream.inputs.fields import titles
from mfdstream.inputs.fields.columns import as_text, columns_from, joined, parts_of
from mfdstream.inputs.fields.title_words import key
from mfdstream.inputs.fields.titles import ColumnChoices, Match
from mfdstream.inputs.files.formats.chunks import Chunk, InputFile, NotThisTableError
from mfdstream.inputs.files.formats.column_guesses import (
    first_record,
    guess_places,
    is_clock,
    is_record,
)
from mfdvd.timebase import Ints

MOST_TITLE_ROWS = 100
# As many as a spreadsheet has.
MOST_COLUMNS = 16_384

Rows = Sequence[Sequence[object]]


@dataclass
class Heading:
    """Where each field is, and the row on which the records begin."""

    match: Match
    first_row: int
    width: int
    # In Plate Recognizer's CSV: the camera of rows that name none.
    vendor_camera: str | None = None

    @property
    def places(self) -> dict[str, int]:
        return self.match.places

    def chunk(
        self,
        cells: Mapping[str, Any],
        lines: Ints,
        unit: str = "line",
        unreadable: Mapping[str, Sequence[int]] = {},
    ) -> Chunk:
        """Take each field's cells as an Arrow array or a list."""
        match = self.match
        columns = columns_from(cells, match.constants, len(lines))
        whole = match.titles | match.constants
        header = {
            name: joined(*(whole.get(part) for part in parts_of(name, whole)))
            for name in match.places.keys() - match.constants.keys()
        }
        if self.vendor_camera is not None and len(lines):
            own = table_columns(columns, self.vendor_camera)
            return Chunk(own, lines, unit, unreadable, header)
        return Chunk(columns, lines, unit, unreadable, header, match)


def named_heading(input_file: InputFile, rows: Rows) -> Heading | None:
    """Return the first row that names all the fields, together with the user's numbers."""
    for number, row in enumerate(rows[:MOST_TITLE_ROWS]):
        cells = _titles(row)
        column_choices, vendor_camera = input_file.feeds.keys.column_choices, None
        if input_file.kind is READS and is_table(cells):
            own = {"plate": ["plate"], "picture": ["file"], "time": ["timestamp"]}
            column_choices, vendor_camera = (
                ColumnChoices(own | dict(column_choices.chosen)),
                input_file.name.undated,
            )
        if not (by_titles := titles.match(input_file.kind, cells, column_choices)).places:
            continue
        numbered = _numbered(input_file, by_titles.places, len(cells))
        match = (
            titles.match(input_file.kind, cells, column_choices, numbered)
            if numbered
            else by_titles
        )
        match.constants |= input_file.from_path
        if is_record(input_file, [row[at] for at in match.places.values()]):
            continue
        if vendor_camera is None:
            guessed = _from_name(input_file, match, rows[number + 1 : number + 2])
        else:
            guessed = {}
            match.constants = ({} if "camera" in match.places else {"camera": ""}) | match.constants
        if not input_file.kind.missing([*match.places, *match.constants, *guessed]):
            _require_distinct(input_file, match, cells, numbered)
            _report(input_file, match, guessed)
            match.constants |= guessed
            if vendor_camera is not None:
                input_file.feeds.met["plate_recognizer"] += 1
            return Heading(match, number + 1, len(cells), vendor_camera)
    return None


def headless(input_file: InputFile, rows: Rows) -> Heading:
    """For rows in which `named_heading` found nothing. Raises `InputError`."""
    first = first_record(input_file, rows[:MOST_TITLE_ROWS])
    above = [_titles(row) for row in rows[: MOST_TITLE_ROWS if first is None else first]]
    width = len(rows[first]) if first is not None else 0
    match = Match(constants=dict(input_file.from_path))
    for name, places in _numbered(input_file, {}, width).items():
        match.join(name, places)
    match.named = set(match.places)
    while first and _is_like_a_record(above[first - 1], rows[first:]):
        first -= 1
    above = above[:first]
    # A row of words as wide as the records is a header, in words that we do not know.
    titled = any(
        sum(map(bool, cells)) >= max(min(width, 3), 2) and len(cells) >= width
        for cells in above[-1:]
    )
    if first is None or (titled and input_file.kind.missing([*match.places, *match.constants])):
        raise lacking(input_file, above)
    match.places = guess_places(input_file, rows[first:], match.places)
    match.titles = dict.fromkeys(match.places, "")
    listed = ", ".join(f"{field} = {place + 1}" for field, place in match.places.items())
    how = f"number, under the header in line {first}" if titled else "their content, with no header"
    input_file.note(f"columns by {how}: {listed}")
    return Heading(match, first, width)


def lacking(input_file: InputFile, candidates: Sequence[Sequence[str]]) -> NotThisTableError:
    """Say what the likeliest of these headers lacks."""
    kind, column_choices = input_file.kind, input_file.feeds.keys.column_choices
    matches = [titles.match(kind, cells, column_choices) for cells in candidates]
    match = max(matches, key=lambda match: len(match.places), default=Match())
    if max(map(len, candidates), default=3) <= 2 and not match.places:
        return NotThisTableError(
            f"{input_file.source} has too few columns; if it has more, name what parts them, "
            "as in --separator '^'"
        )
    missing = kind.missing([*match.places, *input_file.from_path]) or kind.missing([])
    # Unless it is surely a header, the row may be a record. Even a header may run into one.
    spare = [title for title in match.spare if not re.search(r"\d", title)]
    others = f" (its others are {', '.join(spare)[:300]})" * bool(len(match.places) >= 2 and spare)
    name = ":undated" if input_file.name.date else ":file"
    return NotThisTableError(
        f"{input_file.source} lacks these columns: {', '.join(missing)}{others}"
        f"; say which is which, as in --column {missing[0]}=TITLE or --column {missing[0]}=2"
        + f"; or --column {kind.source}={name} takes it from the file's name"
        * (kind.source in missing and kind in (READS, CONGESTION))
    )


def _from_name(input_file: InputFile, match: Match, following: Rows) -> dict[str, object]:
    """Return what the rows lack and the file's name has."""
    kind, name, present = input_file.kind, input_file.name, {*match.places, *match.constants}
    if "date" in present or kind not in (READS, CONGESTION):
        return {}
    if (place := match.places.get("time")) is None:
        return (
            {"time": name.time}
            if kind is CONGESTION and name.time and "time" not in present
            else {}
        )
    firsts = [row[place] for row in following if place < len(row)]
    hours = "time" in match.split and all(len(as_text(cell)) <= 2 for cell in firsts)
    if not (name.date and (hours or any(map(is_clock, firsts)))):
        return {}
    is_a_camera_s_day = kind is READS and "camera" not in present and name.undated
    return {"date": name.date} | ({"camera": name.undated} if is_a_camera_s_day else {})


def _require_distinct(
    input_file: InputFile, match: Match, cells: Sequence[str], numbered: Mapping[str, object]
) -> None:
    for field, title in match.titles.items():
        if (
            title
            and cells.count(title) > 1
            and field in input_file.kind.names.keys() - numbered.keys()
        ):
            raise InputError(
                f"{input_file.source} has more than one column named {title}; choose one by its "
                f"number, as in --column {input_file.kind.name}.{field}={match.places[field] + 1}"
            )


def _report(input_file: InputFile, match: Match, guessed: Mapping[str, object]) -> None:
    input_file.feeds.keys.titles_found.update(map(key, match.titles.values()))
    found = {
        field: "+".join(match.titles[part] for part in parts_of(field, match.titles))
        for field in match.titles
        if field in input_file.kind.names
    }
    renamed = [f"{f} = {title}" for f, title in found.items() if key(title) != key(f)]
    if renamed := renamed + [f"{field} from the file's name" for field in guessed]:
        input_file.note(", ".join(renamed))
    if "camera" in guessed:
        advice = "--column camera=:undated confirms that, and --column camera=TITLE names a column"
        input_file.warnings[f"with no column for the camera, each file counts as one; {advice}"] = (
            None
        )


def _is_like_a_record(cells: Sequence[str], records: Rows) -> bool:
    """A first record with a fault in it must be counted, and not pass for a header."""
    below = [_titles(row) for row in records[:MOST_TITLE_ROWS] if len(row) == len(cells)]
    if not below or sum(map(bool, cells)) < 2:
        return False
    columns = zip(cells, zip(*below, strict=True), strict=True)
    return any(
        cell and (cell in others or re.search(r"\d\D{0,4}\d", cell)) for cell, others in columns
    )


def _numbered(input_file: InputFile, places: Mapping[str, int], width: int) -> dict[str, list[int]]:
    """A number for a field that several kinds have yields to a title, unless it names the kind."""
    shared = ("time", "date", "segment") if input_file.kind.time else ("segment",)
    numbered = {}
    for field, (given, *_) in input_file.feeds.keys.column_choices.chosen.items():
        for_all_kinds = f"{input_file.kind.name}.{field}" not in input_file.settings.columns
        if re.fullmatch(r"[1-9][0-9]{0,4}(\+[1-9][0-9]{0,4})*", given):
            own = [int(number) - 1 for number in given.split("+")]
            if max(own) < width and not (field in shared and field in places and for_all_kinds):
                numbered[field] = own
    return numbered


def _titles(row: Sequence[object]) -> list[str]:
    return [as_text(cell).strip("\ufeff") for cell in row[:MOST_COLUMNS]]
