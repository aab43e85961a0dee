"""Workbooks. Every sheet that has the fields is read, since exports spill over into more."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from itertools import chain, islice
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError

from mfdstream.errors import InputError
from mfdstream.inputs.fields.columns import columns_from
from mfdstream.inputs.files.formats.chunks import ROWS_PER_CHUNK, Chunk, InputFile
from mfdstream.inputs.files.formats.header import MOST_TITLE_ROWS, Heading, headless, named_heading


def read_workbook(input_file: InputFile) -> Iterator[Chunk]:
    try:
        with input_file.source.open() as file, CalamineWorkbook.from_filelike(file) as book:
            yield from _sheets(input_file, book)
    except PasswordError:
        raise InputError(f"{input_file.source} has a password; save it without one") from None
    except CalamineError:
        raise InputError(f"{input_file.source} is not a workbook, or is damaged") from None


def _sheets(input_file: InputFile, book: CalamineWorkbook) -> Iterator[Chunk]:
    passed, found = [], False
    for name in book.sheet_names:
        if (sheet := book.get_sheet_by_name(name)).start is None:
            continue
        if heading := named_heading(input_file, list(islice(_rows(sheet), MOST_TITLE_ROWS))):
            found = True
            yield from _chunks(sheet, heading)
        else:
            passed.append(name)
    if found and passed:
        input_file.note(f"passed over the sheets without these columns: {', '.join(passed)}")
    for name in () if found else passed:
        sheet = book.get_sheet_by_name(name)
        yield from _chunks(sheet, headless(input_file, list(islice(_rows(sheet), ROWS_PER_CHUNK))))


def _rows(sheet: CalamineSheet) -> Iterator[list[Any]]:
    """Begin at A1, so that rows and columns have the numbers that the user sees."""
    rows = iter(sheet.iter_rows())
    first = next(rows)
    margin = [""] * ((sheet.end or (0, 0))[1] + 1 - len(first))
    return (margin + row for row in chain([first], rows))


def _chunks(sheet: CalamineSheet, heading: Heading) -> Iterator[Chunk]:
    rows, before = islice(_rows(sheet), heading.first_row, None), heading.first_row
    while some := list(islice(rows, ROWS_PER_CHUNK)):
        cells = {f: _with_midnights([row[at] for row in some]) for f, at in heading.places.items()}
        columns = columns_from(cells, heading.constants, len(some))
        lines = np.arange(len(some)) + before + 1
        yield Chunk(columns, lines, f"sheet {sheet.name}, row", titles=heading.titles)
        before += len(some)


def _with_midnights(cells: Sequence[Any]) -> Sequence[Any]:
    """A time at midnight comes as a bare date."""
    if not {date, datetime} <= set(map(type, cells)):
        return cells
    return [datetime.combine(cell, time()) if type(cell) is date else cell for cell in cells]
