"""Find the header among a table's first rows, or do without one."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mfdstream.config.kinds import CONGESTION
from mfdstream.errors import InputError
from mfdstream.inputs.fields import titles
from mfdstream.inputs.fields.columns import as_text
from mfdstream.inputs.files.formats.chunks import InputFile, NotThisTableError
from mfdstream.inputs.files.formats.column_guesses import first_record, guess_places

MOST_TITLE_ROWS = 100

Rows = Sequence[Sequence[object]]


class Heading(NamedTuple):
    """Where each field is, and the row on which the records begin."""

    places: dict[str, int]
    constants: dict[str, object]
    titles: dict[str, str]
    first_row: int
    width: int


def named_heading(input_file: InputFile, rows: Rows) -> Heading | None:
    """Return the first row that names all the fields, together with the user's numbers."""
    for number, row in enumerate(rows[:MOST_TITLE_ROWS]):
        cells = _titles(row)
        places, constants = titles.match(
            input_file.kind, cells, input_file.settings.titles_for(input_file.kind)
        )
        named = len(places)
        places = _with_numbers(input_file, places, len(cells))
        constants |= input_file.from_path
        if named and not _missing(input_file, [*places, *constants]):
            found = {field: cells[place] for field, place in places.items()}
            for field, title in found.items():
                if title and cells.count(title) > 1 and field not in _numbered(input_file):
                    raise InputError(
                        f"{input_file.source} has more than one column named {title}; "
                        f"choose one by its number, as in --column {input_file.kind.name}.{field}=2"
                    )
            input_file.feeds.titles_found.update(map(titles.key, found.values()))
            if renamed := [
                f"{f} = {t}" for f, t in found.items() if titles.key(t) != titles.key(f)
            ]:
                input_file.note(", ".join(renamed))
            return Heading(places, constants, found, number + 1, len(cells))
    return None


def headless(input_file: InputFile, rows: Rows) -> Heading:
    """For rows in which `named_heading` found nothing. Raises `InputError`."""
    first = first_record(input_file, rows[:MOST_TITLE_ROWS])
    above = [_titles(row) for row in rows[: MOST_TITLE_ROWS if first is None else first]]
    width = len(rows[first]) if first is not None else 0
    numbered = _with_numbers(input_file, {}, width)
    # A row of words as wide as the records is a header, in words that we do not know.
    titled = any(
        sum(map(bool, cells)) >= max(min(width, 3), 2) and len(cells) >= width
        for cells in above[-1:]
    )
    if first is None or (titled and _missing(input_file, [*numbered, *input_file.from_path])):
        raise lacking(input_file, above)
    places = guess_places(input_file, rows[first:], numbered)
    listed = ", ".join(f"{field} = {place + 1}" for field, place in places.items())
    input_file.note(
        f"columns by {'number' if titled else 'their content, with no header'}: {listed}"
    )
    return Heading(places, input_file.from_path, dict.fromkeys(places, ""), first, width)


def lacking(input_file: InputFile, candidates: Sequence[Sequence[str]]) -> NotThisTableError:
    """Say what the likeliest of these headers lacks."""
    chosen = input_file.settings.titles_for(input_file.kind)
    matches = [(titles.match(input_file.kind, cells, chosen).places, cells) for cells in candidates]
    places, cells = max(matches, key=lambda match: len(match[0]), default=({}, []))
    missing = _missing(input_file, [*places, *input_file.from_path]) or input_file.kind.missing([])
    # Unless it is surely a header, the row may be a record.
    others = [cell for at, cell in enumerate(cells) if cell and at not in places.values()]
    safe = len(places) >= 2 and others and not re.search(r"\d{3}", " ".join(others))
    return NotThisTableError(
        f"{input_file.source} lacks these columns: {', '.join(missing)}"
        + f" (its others are {', '.join(others)[:300]})" * bool(safe)
        + f"; say which is which, as in --column {missing[0]}=TITLE or --column {missing[0]}=2"
    )


def _missing(input_file: InputFile, fields: Sequence[str]) -> list[str]:
    missing = input_file.kind.missing(fields)
    if input_file.kind is CONGESTION and not missing and {"index", "status"}.isdisjoint(fields):
        pairs = {"speed": "free_flow_speed", "travel_time": "free_flow_seconds"}
        wanted = [free for field, free in pairs.items() if field in fields]
        return wanted[:1] if {*wanted, "free_flow"}.isdisjoint(fields) else []
    return missing


def _numbered(input_file: InputFile) -> dict[str, int]:
    chosen = input_file.settings.titles_for(input_file.kind)
    return {
        f: int(given[0]) - 1
        for f, given in chosen.items()
        if re.fullmatch("[1-9][0-9]{0,3}", given[0])
    }


def _with_numbers(input_file: InputFile, places: Mapping[str, int], width: int) -> dict[str, int]:
    """A number for a field that several kinds have yields to a title, unless it names the kind."""
    shared = ("time", "date", "segment") if input_file.kind.time else ("segment",)
    numbered = {
        field: place
        for field, place in _numbered(input_file).items()
        if place < width
        and not (
            field in shared
            and field in places
            and f"{input_file.kind.name}.{field}" not in input_file.settings.columns
        )
    }
    return {f: at for f, at in places.items() if at not in numbered.values()} | numbered


def _titles(row: Sequence[object]) -> list[str]:
    return [as_text(cell).strip("\ufeff") for cell in row]
