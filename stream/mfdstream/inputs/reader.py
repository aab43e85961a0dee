"""The one way in, for files, topics, webhooks, pollers, pipes, the archive and `check`.

decode   bytes to tables and documents, and where each row came from     formats/
map      their titles or their shape to our fields                       mapping/
check    the fields to rows, and refusals                                checks.py, congestion.py
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
import orjson

from mfdstream import text
from mfdstream.config.kinds import CONGESTION, READS, Kind
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.checks import FINAL, LONGEST_NAME, check_reads, take_final_markers
from mfdstream.inputs.congestion import check_congestion
from mfdstream.inputs.fields.columns import Columns, Item, Verdicts, columns_of, items_of
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.inputs.fields.times import EARLIEST_MS
from mfdstream.inputs.formats.delimited import read_delimited
from mfdstream.inputs.formats.json import has_lines, loaded, read_json, read_lines
from mfdstream.inputs.formats.parquet import read_parquet
from mfdstream.inputs.formats.parts import (
    MOST_ITEMS,
    MOST_RECORD_BYTES,
    Documents,
    Fields,
    Input,
    Origins,
    Part,
    Refusal,
    UnreadableError,
    itemised,
)
from mfdstream.inputs.formats.sheets import read_workbook
from mfdstream.inputs.formats.sources import Source, decompressed
from mfdstream.inputs.formats.uniform import parse_uniform
from mfdstream.inputs.formats.xml import EVENT, read_xml, xml_documents
from mfdstream.inputs.mapping.mapper import Mapper, filled
from mfdstream.inputs.mapping.paths import RefusedError
from mfdstream.inputs.mapping.titles import MAPPED, Match
from mfdvd.timebase import Ints

_SMALL_BYTES = 1 << 16
_NONE: Item = {}
_Rows = TypeVar("_Rows")
Check = Callable[[Columns, Conventions], tuple[_Rows, Verdicts]]
_CHECKS: Mapping[Kind, Check[Any]] = {READS: check_reads, CONGESTION: check_congestion}

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_ARCHIVES = (b"Rar!", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")
_JSON = re.compile(r'\{\s*["}]|\[\s*[\[{\]]')
_PAGE = re.compile(r"<html|<table|<\?mso-application", re.IGNORECASE)


@dataclass
class Batch(Generic[_Rows]):
    """`rows` are those of the `columns` that the `verdicts` keep, in the order given."""

    origins: Origins
    columns: Columns
    match: Match | None
    conventions: Conventions
    rows: _Rows
    verdicts: Verdicts
    # On a topic of reads: the rows that mark the end of the input, and their times.
    final: tuple[Ints, Ints] = (np.empty(0, np.int64), np.empty(0, np.int64))

    @property
    def reasons(self) -> Counter[str]:
        """Count all that was left out."""
        counts = Counter(refusal.reason for refusal in self.origins.refusals)
        counts.update({reason: len(rows) for reason, rows in self.verdicts.refused.items()})
        return counts


class Reader:
    def __init__(self, kind: Kind, settings: Settings, check: Check[Any] | None = None) -> None:
        self.kind, self.settings, self.mapper = kind, settings, Mapper(kind, settings)
        self._check = check or _CHECKS[kind]

    def topic(self, values: Sequence[Any], stamps_ms: Ints, now_ms: int) -> Batch[Any]:
        """A record arrived at its timestamp, so that a backlog is judged as it was live."""
        arrived_ms = np.where(stamps_ms < EARLIEST_MS, now_ms, np.minimum(stamps_ms, now_ms))
        fields = parse_uniform(values, self.mapper)
        fields = fields or self._mapped(self.opened(values), arrived_ms.item, most=MOST_ITEMS)
        batch = self.checked(
            fields, Conventions(self.settings, now_ms, arrived_ms[fields.origins.record])
        )
        batch.final = take_final_markers(batch.columns, batch.conventions, batch.verdicts)
        return batch

    def posted(self, documents: Documents, now_ms: int, given: Item) -> Batch[Any]:
        fields = self._mapped(documents, lambda record: now_ms, given, most=MOST_ITEMS)
        return self.checked(fields, Conventions(self.settings, now_ms, now_ms))

    def reply(
        self, body: bytes, now_ms: int, defaults: Item, most_bytes: int
    ) -> Iterator[Batch[Any]]:
        """Read what may be too long to hold. Raises `InputError`."""
        for fields in self.fields(self.input(body, most_bytes, defaults=defaults), now_ms):
            yield self.checked(fields, Conventions(self.settings, now_ms, now_ms))

    def fields(self, input_: Input, received: object) -> Iterator[Fields]:
        """`received` is the time of rows whose feed states none. Raises `InputError`."""
        for part in _decode(input_):
            fields = self._mapped(part, lambda record: received, input_.given, input_.defaults)
            input_.notes |= {f"the feed {name}": None for name in self.mapper.met}
            yield fields

    def checked(self, fields: Fields, conventions: Conventions) -> Batch[Any]:
        return Batch(*fields, conventions, *self._check(fields.columns, conventions))

    def items(self, columns: Columns) -> list[Item]:
        """Return rows as a topic takes them: our fields alone, for a worker to check."""
        items = items_of(
            columns, [name for name in self.mapper.fields if name != FINAL], LONGEST_NAME
        )
        return [item | {MAPPED: True} for item in items] if self.mapper.has_choices else items

    def opened(
        self, values: Sequence[Any], most_bytes: int = MOST_RECORD_BYTES, given: Item = _NONE
    ) -> Documents:
        """Each value is a record's bytes, None for a tombstone, or a `Refusal`."""
        with suppress(orjson.JSONDecodeError, TypeError):
            if max(map(len, values), default=0) <= most_bytes:
                return itemised(list(map(orjson.loads, values)), range(len(values)))
        return itemised(
            [self._open(value, most_bytes, given) for value in values], range(len(values))
        )

    def _open(self, value: Any, most_bytes: int, given: Item) -> Any:
        if value is None or type(value) is Refusal:
            return value or Refusal("other_event", 0)
        if len(value) > most_bytes:
            return Refusal("too_large", 0)
        # Most are one small document, which need not be looked at as a file is.
        if not value.startswith(b"<"):
            if type(whole := loaded(value)) is not Refusal or whole.reason == "too_deep":
                return whole
        elif len(value) < _SMALL_BYTES:
            with suppress(UnicodeDecodeError):
                documents = xml_documents(text.decode(value, self.settings.encoding))
                if len(documents) == 1 and type(documents[0]) is dict:
                    return documents[0]
        found: list[Any] = []
        try:
            for part in _decode(self.input(value, most_bytes, given=given, most_items=MOST_ITEMS)):
                rows = part.documents if isinstance(part, Documents) else self.items(part.columns)
                numbered: list[tuple[int, Any]] = [
                    *zip(part.origins.record.tolist(), rows, strict=True)
                ]
                numbered += [(own.record, own) for own in part.origins.refusals]
                found += [row for _, row in sorted(numbered, key=lambda pair: pair[0])]
                if len(found) > MOST_ITEMS:
                    break
        except InputError as error:
            found.append(Refusal(getattr(error, "reason", "not_json"), 0))
        return found if len(found) > 1 else found[0] if found else Refusal("not_json", 0)

    def input(self, content: bytes, most_bytes: int, **fields: Any) -> Input:
        source = decompressed(Source.of(content, "the record"))
        with source.open() as file:
            while most_bytes >= 0 and (block := file.read(1 << 20)):
                most_bytes -= len(block)
        if most_bytes < 0:
            raise UnreadableError("the record is too large", "too_large")
        return Input(source, self.mapper, self.settings, **fields)

    def _mapped(
        self,
        part: Part,
        received: Callable[[int], object],
        given: Item = _NONE,
        defaults: Item = _NONE,
        most: float = np.inf,
    ) -> Fields:
        """A record that gives over `most` items is refused."""
        (mapper := self.mapper).met, mapper.fullest = {}, Match()
        mapper.supplied = tuple(defaults)
        if isinstance(part, Fields):
            return part
        origins, documents = part
        if not (given or defaults) and mapper.are_items(documents):
            return Fields(origins, columns_of(documents), mapper.fullest)
        items: list[Item] = []
        counts, refusals, by_record, before = [], [*origins.refusals], Counter[int](), -1
        for document, record, place in zip(
            documents, origins.record.tolist(), origins.place.tolist(), strict=True
        ):
            reason, detail = "other_event", None
            if record != before:  # An item may have an object inside, which is looked into too.
                before, mapper.room = record, 2 * most
            try:
                found = mapper.items(document, given, received(record))
            except RefusedError as error:
                found, reason, detail = [], error.reason, error.code
            except RecursionError:
                found, reason = [], "too_deep"
            if len(found) > 1:
                by_record[record] += len(found)
                found, reason = (found, reason) if by_record[record] <= most else ([], "too_large")
            if not found:
                refusals.append(Refusal(reason, record, None if place < 0 else place, detail))
            items += [filled(item, defaults) for item in found] if defaults else found
            counts.append(len(found))
        rows = np.repeat(np.arange(len(counts)), counts)
        origins = replace(
            origins, record=origins.record[rows], place=origins.place[rows], refusals=refusals
        )
        return Fields(origins, columns_of(items), None if mapper.met else mapper.fullest)


def _decode(input_: Input) -> Iterator[Part]:
    """Tell the format by the content, since names mislead. Raises `InputError`."""
    source, mark = input_.source, input_.source.start(512)
    ending = source.path.suffix.lower()
    # What these two unpack to is hard to bound, so a worker takes neither.
    if input_.is_file and (mark.startswith(b"PAR1") or ending == ".parquet"):
        return read_parquet(input_)
    if input_.is_file and mark.startswith(_WORKBOOK_MARKS):
        return read_workbook(input_)
    if mark.startswith(_OTHER_ARCHIVES) or mark[257:262] == b"ustar":
        raise UnreadableError(f"{source} is a tar, rar, 7z or zstd archive; unpack it first")
    with input_.text() as file:
        text = (
            file.read(1 << 16) + file.readline(MOST_RECORD_BYTES) + file.readline(1 << 16)
        ).lstrip("\ufeff \t\n")
    start = text[: 1 << 16]
    if not start:
        return iter(())
    if start.startswith("<") and _PAGE.search(start):
        raise UnreadableError(
            f"{source} is a web page; open it in a spreadsheet and save it as xlsx"
        )
    if re.match(r"<\?xml|<\w[^>]*>(?:\s*<|[^<\n]*</|\s*$)|<!", start) or EVENT.search(start):
        return read_xml(input_, start)
    is_long = len(text) > MOST_RECORD_BYTES or len(start.partition("\n")[0].strip()) < 2
    if has_lines(text) or (ending in (".jsonl", ".ndjson") and not is_long):
        return read_lines(input_)
    is_json = _JSON.match(start) or (ending == ".json" and _JSON.search(start))
    return read_json(input_) if is_json else read_delimited(input_)
