"""Load a command's files, and end with a summary of what was read and skipped."""

import logging
from collections.abc import Callable, Iterator, Sequence, Sized
from pathlib import Path
from typing import Self, TypeVar

import numpy as np

from mfdstream.errors import InputError
from mfdstream.inputs import titles
from mfdstream.inputs.checks import check_congestion, check_reads
from mfdstream.inputs.columns import Columns, Verdicts, as_text
from mfdstream.inputs.conventions import Conventions
from mfdstream.inputs.feeds import Feeds
from mfdstream.inputs.files.chunks import Chunk, NotThisTableError, Reading
from mfdstream.inputs.files.formats import read_chunks
from mfdstream.inputs.files.habits import Family, Habits
from mfdstream.inputs.files.sources import STDIN, Source, sources_of
from mfdstream.inputs.files.spooled import SpooledCongestion, SpooledReads, SpooledSightings
from mfdstream.inputs.files.tally import Tally
from mfdstream.inputs.frequent import ADVICE, PlateCounts, Suspect
from mfdstream.inputs.kinds import CONGESTION, READS, Kind
from mfdstream.settings import Settings
from mfdstream.terminal import progress
from mfdvd.timebase import Ints, Mask

log = logging.getLogger(__name__)

_Table = TypeVar("_Table", bound=Sized)
_Spooled = TypeVar("_Spooled", SpooledReads, SpooledSightings)
Check = Callable[[Columns, Conventions], tuple[_Table, Verdicts]]

_READS_PER_COUNT = 200_000
_MOST_SUSPECTS = 5
_LINE_BITS = 40


class Files:
    """Use it in a `with` block around the whole command. Its methods raise `InputError`."""

    def __init__(self, settings: Settings, now_ms: int) -> None:
        self._settings, self._now_ms = settings, now_ms
        self._tallies: list[Tally] = []
        self._titles_sought: set[tuple[str, str]] = set()
        self._titles_found: set[str] = set()
        self._stdin_taken = False

    def reads(self, paths: Sequence[Path]) -> SpooledReads:
        return self._reads(paths, SpooledReads())

    def sightings(self, paths: Sequence[Path]) -> SpooledSightings:
        return self._reads(paths, SpooledSightings())

    def _reads(self, paths: Sequence[Path], into: _Spooled) -> _Spooled:
        tally, counts = Tally(READS.name), PlateCounts()
        origins: list[tuple[str, str]] = []
        suspects: dict[int, Suspect] = {}

        def count() -> None:
            for suspect in counts.take_suspects():
                first = suspects.get(suspect.mark, suspect)
                suspects[suspect.mark] = max(first, suspect)._replace(first_place=first.first_place)

        for reads, origin, lines in self._load(paths, READS, check_reads, tally):
            marks = into.add(reads)
            origins += [origin] * (origins[-1:] != [origin])
            counts.add(marks, ((len(origins) - 1) << _LINE_BITS) + lines)
            if counts.reads >= _READS_PER_COUNT:
                count()
        count()
        for suspect in sorted(suspects.values(), key=lambda s: -s.reads)[:_MOST_SUSPECTS]:
            origin_number, line = divmod(suspect.first_place, 1 << _LINE_BITS)
            source, unit = origins[origin_number]
            tally.warnings.append(f"{suspect}; see {source} {unit} {line}. {ADVICE}")
        into.spool.flush()
        if paths and not len(into):
            raise InputError(f"there are no reads in {', '.join(map(str, paths))}")
        return into

    def congestion(self, paths: Sequence[Path]) -> SpooledCongestion:
        congestion = SpooledCongestion()
        for samples in self.parts(paths, CONGESTION, check_congestion):
            congestion.add(samples)
        congestion.spool.flush()
        return congestion

    def parts(self, paths: Sequence[Path], kind: Kind, check: Check[_Table]) -> Iterator[_Table]:
        return (table for table, _, _ in self._load(paths, kind, check, Tally(kind.name)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        for tally in self._tallies:
            tally.report()
        for field, title in sorted(self._titles_sought):
            named = not (title.isdecimal() or title.startswith(":"))
            if named and titles.key(title) not in self._titles_found:
                log.warning("no file has a column %r, which was given for %s", title, field)

    def _load(
        self, paths: Sequence[Path], kind: Kind, check: Check[_Table], tally: Tally
    ) -> Iterator[tuple[_Table, tuple[str, str], Ints]]:
        """Yield the usable rows in parts, each with its file, and its rows' unit and numbers."""
        if STDIN in paths and self._stdin_taken:
            raise InputError("standard input can stand for only one kind of file")
        self._stdin_taken |= STDIN in paths
        sources, feeds = sources_of(paths), Feeds(kind, self._settings)

        def habits_of(source: Source) -> Habits:
            return Habits(Reading(source, kind, self._settings, feeds), self._now_ms, family)

        own_statuses = Conventions(self._settings, self._now_ms).own_statuses
        family = Family(lambda: map(habits_of, sources), own_statuses)
        strangers: list[NotThisTableError] = []
        with progress(f"Reading {kind.name}", len(sources)) as show:
            for done, source in enumerate(sources, start=1):
                habits, own = habits_of(source), Tally(kind.name)
                feeds.met.clear()
                try:
                    for chunk in read_chunks(habits.reading):
                        table, verdicts = check(chunk.columns, habits)
                        habits.rows_before += len(chunk.lines)
                        _count(own, str(source), chunk, verdicts)
                        yield table, (str(source), chunk.unit), chunk.lines[verdicts.kept]
                except NotThisTableError as error:
                    if not source.incidental or own.rows:
                        raise
                    strangers.append(error)
                    continue
                presets = [f"the feed {name}" for name in feeds.met]
                tally.add_file(str(source), own, [*habits.reading.notes, *presets])
                show(done)
        if strangers and not tally.used:
            raise strangers[0]
        if strangers:
            more = f" (and {len(strangers) - 1:,} more like it)" * (len(strangers) > 1)
            tally.warnings.append(f"passed over a file{more}: {strangers[0]}")
        named = ", ".join(map(str, sources if len(sources) == len(paths) else paths))
        tally.require_usable(named, some=True)
        if paths:
            chosen = self._settings.titles_for(kind)
            self._titles_sought |= {(field, given[0]) for field, given in chosen.items()}
            self._titles_found |= feeds.titles_found
            self._tallies.append(tally)


def _count(tally: Tally, source: str, chunk: Chunk, verdicts: Verdicts) -> None:
    tally.used += int(verdicts.kept.sum())
    for reason, lines in chunk.unreadable.items():
        tally.skip(reason, source, chunk.unit, lines)
    filler = _filler(chunk) if verdicts.refused else np.empty(0, bool)
    for reason, rows in verdicts.refused.items():
        tally.skip(reason, source, chunk.unit, chunk.lines[rows[~filler[rows]]].tolist())


def _filler(chunk: Chunk) -> Mask:
    """Empty rows are no records, and nor is the header where it comes again."""
    filler = np.full(len(chunk.lines), bool(chunk.titles))
    for field, title in chunk.titles.items():
        column = chunk.columns(field)
        filler &= column.blank() | column.where(lambda cell: as_text(cell).strip("\ufeff") == title)  # noqa: B023
    return filler
