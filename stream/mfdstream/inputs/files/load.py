"""Load a command's files, and end with a summary of what was read and skipped."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence, Sized
from typing import Self, TypeVar

import numpy as np

from mfdstream.config.kinds import CONGESTION, READS, Kind
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.checks import check_reads
from mfdstream.inputs.clock_plates import ClockPlates, clock_warning
from mfdstream.inputs.congestion import check_congestion
from mfdstream.inputs.documents.feeds import Feeds
from mfdstream.inputs.fields.columns import Columns, Verdicts, as_text
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.inputs.fields.plates import LONGEST_PLATE
from mfdstream.inputs.fields.title_words import key
from mfdstream.inputs.files.doubts.review import Review
from mfdstream.inputs.files.file_conventions import FileConventions, FileGroup
from mfdstream.inputs.files.formats.chunks import Chunk, InputFile, NotThisTableError
from mfdstream.inputs.files.formats.detection import read_chunks
from mfdstream.inputs.files.histories import SpooledCongestion, SpooledHashedReads, SpooledReads
from mfdstream.inputs.files.sources import STDIN, Source, Table, sources_of
from mfdstream.inputs.files.summary import Summary
from mfdstream.inputs.frequent_plates import ADVICE, FrequentPlate, PlateCounts
from mfdstream.runtime.terminal import progress
from mfdvd.timebase import Ints, Mask

log = logging.getLogger(__name__)

_Rows = TypeVar("_Rows", bound=Sized)
_Spooled = TypeVar("_Spooled", SpooledReads, SpooledHashedReads)
Check = Callable[[Columns, Conventions], tuple[_Rows, Verdicts]]

_READS_PER_COUNT = 200_000
_MOST_FREQUENT_PLATES = 5
_LINE_BITS = 40
_FEW_ROWS, _SHORTEST_PLATE = 20, 5


class Files:
    """Use it in a `with` block around the whole command. Its methods raise `InputError`."""

    def __init__(self, settings: Settings, now_ms: int) -> None:
        self._settings, self._now_ms = settings, now_ms
        self._summaries: list[Summary] = []
        self._titles_sought: set[tuple[str, str]] = set()
        self._titles_found: set[str] = set()
        self._stdin_taken = False

    def reads(self, paths: Sequence[Table]) -> SpooledReads:
        return self._reads(paths, SpooledReads())

    def hashed_reads(self, paths: Sequence[Table]) -> SpooledHashedReads:
        return self._reads(paths, SpooledHashedReads())

    def _reads(self, paths: Sequence[Table], into: _Spooled) -> _Spooled:
        summary, counts = Summary(READS.name), PlateCounts()
        origins: list[tuple[str, str]] = []
        frequent: dict[int, FrequentPlate] = {}
        clocks = ClockPlates()

        def count() -> None:
            for plate in counts.take_frequent():
                first = frequent.get(plate.plate_hash, plate)
                frequent[plate.plate_hash] = max(first, plate)._replace(
                    first_place=first.first_place
                )

        for reads, origin, lines in self._load(paths, READS, check_reads, summary):
            hashes = into.add(reads)
            clocks.add(reads)
            origins += [origin] * (origins[-1:] != [origin])
            counts.add(hashes, ((len(origins) - 1) << _LINE_BITS) + lines)
            if counts.reads >= _READS_PER_COUNT:
                count()
        count()
        for plate in sorted(frequent.values(), key=lambda s: -s.reads)[:_MOST_FREQUENT_PLATES]:
            origin_number, line = divmod(plate.first_place, 1 << _LINE_BITS)
            source, unit = origins[origin_number]
            summary.warnings.append(f"{plate}; see {source} {unit} {line}. {ADVICE}")
        summary.warnings += [clock_warning(cameras)] if (cameras := clocks.take_cameras()) else []
        into.flush()
        if paths and not len(into):
            raise InputError(f"there are no reads in {', '.join(map(str, paths))}")
        return into

    def congestion(self, paths: Sequence[Table]) -> SpooledCongestion:
        congestion = SpooledCongestion()
        for samples in self.parts(paths, CONGESTION, check_congestion):
            congestion.add(samples)
        congestion.spool.flush()
        return congestion

    def parts(self, paths: Sequence[Table], kind: Kind, check: Check[_Rows]) -> Iterator[_Rows]:
        return (table for table, _, _ in self._load(paths, kind, check, Summary(kind.name)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        for summary in self._summaries:
            summary.report()
        for field, title in sorted(self._titles_sought):
            named = not (title.isdecimal() or title.startswith(":"))
            parts = {key(part) for part in title.split("+") if not part.isdecimal()}
            if named and key(title) not in self._titles_found and not parts <= self._titles_found:
                log.warning("no file has a column %r, which was given for %s", title, field)

    def _load(
        self, paths: Sequence[Table], kind: Kind, check: Check[_Rows], summary: Summary
    ) -> Iterator[tuple[_Rows, tuple[str, str], Ints]]:
        """Yield the usable rows in parts, each with its file, and its rows' unit and numbers."""
        if STDIN in paths and self._stdin_taken:
            raise InputError("standard input can stand for only one kind of file")
        self._stdin_taken |= STDIN in paths
        sources, feeds = sources_of(paths), Feeds(kind, self._settings)

        def conventions_of(source: Source) -> FileConventions:
            return FileConventions(
                InputFile(source, kind, self._settings, feeds), self._now_ms, group
            )

        own_statuses = Conventions(self._settings, self._now_ms).own_statuses
        group = FileGroup(lambda: map(conventions_of, sources), own_statuses)
        other_tables: list[NotThisTableError] = []
        review = Review()
        with progress(f"Reading {kind.name}", len(sources)) as show:
            for done, source in enumerate(sources, start=1):
                conventions, own = conventions_of(source), Summary(kind.name)
                feeds.met.clear()
                input_file, name = conventions.input_file, str(source)
                try:
                    for chunk in read_chunks(input_file):
                        table, verdicts = check(chunk.columns, conventions)
                        review.add(chunk, conventions, table, verdicts)
                        if kind is READS and not conventions.rows_before:
                            name = _without_plates(source, chunk)
                        conventions.rows_before += len(chunk.lines)
                        _count(own, name, chunk, verdicts)
                        yield table, (name, chunk.unit), chunk.lines[verdicts.kept]
                except NotThisTableError as error:
                    if not source.incidental or own.rows:
                        raise
                    other_tables.append(error)
                    continue
                presets = [f"the feed {feed}" for feed in +feeds.met]
                if own.has("bad_status"):
                    review.conclude()  # It has better advice.
                summary.add_file(name, own, [*input_file.notes, *presets], input_file.warnings)
                show(done)
        if other_tables and not summary.used:
            raise other_tables[0]
        if other_tables:
            more = f" (and {len(other_tables) - 1:,} more like it)" * (len(other_tables) > 1)
            summary.warnings.append(f"passed over a file{more}: {other_tables[0]}")
        named = ", ".join(map(str, sources if len(sources) == len(paths) else paths))
        summary.warnings += review.conclude()
        summary.require_usable(name if len(sources) == 1 else named, some=True)
        if paths:
            chosen = self._settings.titles_for(kind)
            self._titles_sought |= {(field, given[0]) for field, given in chosen.items()}
            self._titles_found |= feeds.keys.titles_found
            self._summaries.append(summary)


def _without_plates(source: Source, chunk: Chunk) -> str:
    """Cameras that write a file for each vehicle often name it after the plate."""
    name = str(source)
    for plate in (
        map(as_text, chunk.columns("plate").values) if len(chunk.lines) <= _FEW_ROWS else ()
    ):
        if len(plate) >= _SHORTEST_PLATE:
            name = re.sub(re.escape(plate[:LONGEST_PLATE]), "…", name, flags=re.IGNORECASE)
    return name


def _count(summary: Summary, source: str, chunk: Chunk, verdicts: Verdicts) -> None:
    summary.used += int(verdicts.kept.sum())
    for reason, lines in chunk.unreadable.items():
        summary.skip(reason, source, chunk.unit, lines)
    filler = _filler(chunk) if verdicts.refused else np.empty(0, bool)
    for reason, rows in verdicts.refused.items():
        summary.skip(reason, source, chunk.unit, chunk.lines[rows[~filler[rows]]].tolist())


def _filler(chunk: Chunk) -> Mask:
    """Empty rows are no records, and nor is the header where it comes again."""
    filler = np.full(len(chunk.lines), bool(chunk.titles))
    for field, title in chunk.titles.items():
        column = chunk.columns(field)
        filler &= column.blank() | column.where(lambda cell: as_text(cell).strip("\ufeff") == title)  # noqa: B023
    return filler
