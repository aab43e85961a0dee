"""Load a command's files, and end with a summary of what was read and skipped."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import SequenceMatcher
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from mfdstream.config.days import ALL_DAYS, Days
from mfdstream.config.kinds import CONGESTION, READS, Kind
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.fields.columns import as_text
from mfdstream.inputs.fields.numbers import says_nothing, to_number
from mfdstream.inputs.fields.plates import LONGEST_PLATE, class_mark
from mfdstream.inputs.files.column_checks import require_fields, require_fitting_columns
from mfdstream.inputs.files.congestion_checks import CongestionChecks
from mfdstream.inputs.files.conventions import FileConventions
from mfdstream.inputs.files.histories import SpooledCongestion, SpooledHashedReads, SpooledReads
from mfdstream.inputs.files.summary import Summary
from mfdstream.inputs.formats.parts import Fields, Input, NameParts, UnreadableError
from mfdstream.inputs.formats.sources import STDIN, Source, Table, sources_of
from mfdstream.inputs.mapping.titles import key
from mfdstream.inputs.plate_watch import PlateWatch, garbled_among, hashes_of
from mfdstream.inputs.reader import Batch, Check, Reader
from mfdstream.runtime.terminal import progress
from mfdvd.labels import Labels, some
from mfdvd.measuring.layout import Region
from mfdvd.measuring.reads import Reads
from mfdvd.model import Model
from mfdvd.names import folded
from mfdvd.paper.delay import HOLD_MS
from mfdvd.timebase import MINUTE_MS, SECOND_MS, Ints, Mask

log = logging.getLogger(__name__)

_Rows = TypeVar("_Rows")
_Spooled = TypeVar("_Spooled", SpooledReads, SpooledHashedReads)

_READS_PER_COUNT, _MOST_PLATE_WARNINGS, _LINE_BITS = 200_000, 7, 40
_FEW_ROWS, _SHORTEST_PLATE, _OFTEN = 20, 5, 0.1

_CODE_PAGES = (
    "gb18030 cp1252 cp1251 cp1250 big5 cp932 cp949 cp1253 cp1254 cp1255 cp1256 cp1257 cp874 cp850 "
    "cp866 koi8-r mac-roman"
)
# The rows of one event lie within so many of each other.
_HELD_ROWS = 10_000
# In these states, Axis and Frigate document that the next row of the id is the same vehicle's.
_PROVISIONAL, _LONGEST_WAIT_MS = ("new", "update", "lpr"), 5 * MINUTE_MS
# Any other id may be a lane or a kind of event, so its rows must look like one vehicle's.
_LONGEST_GAP_MS, _MOST_READINGS, _LEAST_LIKENESS = 15 * SECOND_MS, 4, 0.7


class Files:
    """Use it in a `with` block around the whole command. Its methods raise `InputError`."""

    def __init__(self, settings: Settings, now_ms: int, days: Days = ALL_DAYS) -> None:
        """Rows of other `days` are checked, and left out."""
        self._settings, self._now_ms, self.days = settings, now_ms, days
        self._span_ms = days.span_ms(settings.zone)
        self._summaries: list[Summary] = []
        self._titles_sought, self._titles_found = set[tuple[str, str]](), set[str]()
        self._cameras, self.segments = _Names("cameras"), _Names("segments")
        self._stdin_taken = False
        # The one measure that the links have a free flow for.
        self.measure: str | None = None

    def reads(self, paths: Sequence[Table]) -> SpooledReads:
        return self._reads(paths, SpooledReads())

    def hashed_reads(self, paths: Sequence[Table]) -> SpooledHashedReads:
        return self._reads(paths, SpooledHashedReads())

    def congestion(self, paths: Sequence[Table]) -> SpooledCongestion:
        congestion = SpooledCongestion()
        for batch, input_, name in self._load(
            paths, Reader(CONGESTION, self._settings), Summary("congestion")
        ):
            congestion.add(batch.rows.take(self.are_within(batch.rows.times_ms, HOLD_MS)))
            self.segments.add(batch.rows.segments.used().names, name, input_.guessed_encoding)
        congestion.spool.flush()
        self.segments.require_right_code_page()
        return congestion

    def parts(self, paths: Sequence[Table], kind: Kind, check: Check[_Rows]) -> list[_Rows]:
        loaded = self._load(paths, Reader(kind, self._settings, check), Summary(kind.name))
        return [batch.rows for batch, _, _ in loaded]

    def are_within(self, times_ms: Ints, earlier_ms: int = 0) -> Mask:
        return (times_ms >= self._span_ms[0] - earlier_ms) & (times_ms < self._span_ms[1])

    def require_names(self, regions: Iterable[Region], models: Mapping[str, Model] = {}) -> None:
        """Say which of their cameras and segments the files lack. Stop if it is every camera."""
        for names in (self._cameras, self.segments):
            names.require_some(regions, models)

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

    def _reads(self, paths: Sequence[Table], into: _Spooled) -> _Spooled:
        summary, events, origins = Summary("reads"), _Events(), list[str]()
        watch: PlateWatch = PlateWatch()
        warnings: dict[object, str] = {}
        marked = classless = 0

        def where(place: int) -> str:
            return f"{origins[place >> _LINE_BITS]} {place % (1 << _LINE_BITS)}"

        def keep(reads: Reads, hashes: Ints | None = None) -> None:
            if any(self.days):
                unread = reads.unread.take(self.are_within(reads.unread.times_ms))
                reads, hashes = (
                    replace(reads.take(self.are_within(reads.times_ms)), unread=unread),
                    None,
                )
            into.add(reads, hashes_of(reads.plates) if hashes is None else hashes)

        for batch, input_, name in self._load(paths, Reader(READS, self._settings), summary):
            reads, origin = batch.rows, f"{name} {batch.origins.unit}"
            if (guess := input_.guessed_encoding) and (
                odd := garbled_among(reads.plates)
            ).sum() > _OFTEN * len(odd):
                raise InputError(
                    f"{name} was taken for {guess}, but then its plates hold signs that no plate "
                    "has; name its code page, as in --encoding cp1251"
                )
            self._cameras.add(reads.cameras.used().names, name, guess)
            classes, kept = batch.columns("plate_class"), batch.verdicts.kept
            marked += int(classes.where(class_mark)[kept].sum())
            classless += int(classes.blank()[kept].sum())
            hashes = hashes_of(reads.plates)
            for settled in events.add(batch):
                keep(settled, hashes if settled is reads else None)
            origins += [origin] * (origins[-1:] != [origin])
            lines = batch.origins.record[kept]
            watch.add(reads, hashes, ((len(origins) - 1) << _LINE_BITS) + lines)
            if watch.reads >= _READS_PER_COUNT:
                warnings, watch = dict(watch.warnings(where)) | warnings, PlateWatch()
        for settled in events.settled():
            keep(settled)
        summary.warnings += [*(dict(watch.warnings(where)) | warnings).values()][
            :_MOST_PLATE_WARNINGS
        ]
        if marked and classless:
            summary.warnings.append(
                f"{classless:,} reads have no plate_class, so a lorry or a motorcycle among them "
                "counts twice if another read gives its class; to go by the number alone, pass "
                "that column over with --ignore-column TITLE"
            )
        summary.superseded = events.superseded
        into.flush()
        if paths and not len(into):
            raise InputError(f"there are no reads {self.days}")
        self._cameras.require_right_code_page()
        return into

    def _load(
        self, paths: Sequence[Table], reader: Reader, summary: Summary
    ) -> Iterator[tuple[Batch[Any], Input, str]]:
        """Yield each batch with its file, and with a name for that which quotes no plate."""
        if STDIN in paths and self._stdin_taken:
            raise InputError("standard input can stand for only one kind of file")
        self._stdin_taken |= STDIN in paths
        kind, sources, checks = reader.kind, sources_of(paths), CongestionChecks()
        group = FileConventions.of_group(
            reader, [_input(source, reader, self.measure) for source in sources], self._now_ms
        )
        other_tables: list[UnreadableError] = []
        with progress(f"Reading {kind.name}", len(sources)) as show:
            for done, conventions in enumerate(group, start=1):
                input_, own = conventions.input, Summary(kind.name)
                name = str(input_.source)
                try:
                    for fields in conventions.fields():
                        if is_first := not conventions.rows_before and len(fields.origins.record):
                            input_.source.plates.extend(_few_plates(fields))
                            name = str(input_.source)
                            require_fields(fields, input_)
                        batch = reader.checked(fields, conventions)
                        if is_first:
                            require_fitting_columns(batch, conventions)
                        if kind is CONGESTION:
                            checks.add(batch, input_)
                        conventions.rows_before += len(fields.origins.record)
                        own.count(batch, name)
                        yield batch, input_, name
                except UnreadableError as error:
                    if not input_.source.incidental or own.rows:
                        raise
                    other_tables.append(error)
                    continue
                if own.has("bad_status"):
                    checks.conclude()  # It has better advice.
                summary.add_file(name, own, input_.notes, input_.warnings)
                show(done)
        if other_tables and not summary.used:
            raise other_tables[0]
        if other_tables:
            more = f" (and {len(other_tables) - 1:,} more like it)" * (len(other_tables) > 1)
            summary.warnings.append(f"passed over a file{more}: {other_tables[0]}")
        summary.warnings += checks.conclude()
        if paths:
            named = ", ".join(map(str, sources if len(sources) == len(paths) else paths))
            summary.require_usable(name if len(sources) == 1 else named, some=True)
            self._titles_sought |= {(field, own[0]) for field, own in reader.mapper.chosen.items()}
            self._titles_found |= reader.mapper.titles_found
            self._summaries.append(summary)


def _input(source: Source, reader: Reader, measure: str | None) -> Input:
    """Add the fields that come from the name of the file, or of its folder."""
    input_, path = (
        Input(source, reader.mapper, reader.settings, is_file=True, measure=measure),
        source.path,
    )
    for name, (title, *_) in reader.mapper.chosen.items():
        if title in (":file", ":undated", ":folder"):
            whole = path.parent.name if title == ":folder" else path.name.partition(".")[0]
            parts = NameParts.of(whole) if title == ":folder" else input_.name
            own = {"date": parts.date, reader.kind.time: parts.time}.get(name)
            input_.given[name] = own or (parts.undated if title == ":undated" else whole)
    if reader.kind is CONGESTION and input_.name.time:
        input_.defaults["time"] = input_.name.time
    return input_


def _few_plates(fields: Fields) -> list[str]:
    """Only a file with one vehicle's rows is named after a plate."""
    plates = fields.columns("plate").values if len(fields.origins.record) <= _FEW_ROWS else ()
    return [own[:LONGEST_PLATE] for own in map(as_text, plates) if len(own) >= _SHORTEST_PLATE]


class _Names:
    """Holds the files' cameras, or segments, against each other and the regions and models."""

    def __init__(self, what: str) -> None:
        self._what, self._found = what, set[str]()
        # Those of the links.
        self.listed: Collection[str] = ()
        # Those from files whose code page was guessed: the file, and the guess.
        self._guessed: dict[str, tuple[str, str]] = {}

    def add(self, names: Iterable[str], source: str, guess: str | None) -> None:
        for name in set(names) - self._found:
            self._found.add(name)
            if guess and not name.isascii():
                self._guessed[name] = source, guess

    def require_right_code_page(self, known: Collection[str] = ()) -> None:
        """A guess was wrong if another code page turns a stranger into a name that is known."""
        sure = {*known, *self.listed, *self._found.difference(self._guessed)}
        for name, (source, guess) in self._guessed.items():
            for other in () if name in sure else _CODE_PAGES.split():
                with suppress(UnicodeError):
                    if (meant := folded(name.encode(guess).decode(other))) in sure:
                        raise InputError(
                            f"{source} was taken for {guess}, which makes {name!r} of {meant!r}; "
                            f"give --encoding {other}"
                        )

    def require_some(self, regions: Iterable[Region], models: Mapping[str, Model]) -> None:
        for region in regions if self._found else ():
            self._require(f"the region {region.name!r}", getattr(region, self._what) or ())
            if self._what == "cameras":
                self._require(f"the gates of {region.name!r}", region.gates)
            if fitted := getattr(models.get(region.name), self._what, None):
                self._require(f"the model of {region.name!r}", fitted.names)

    def _require(self, owner: str, wanted: Collection[str]) -> None:
        self.require_right_code_page(wanted)
        if absent := sorted(set(wanted) - self._found):
            words = f"the files lack {len(absent):,} of the {len(wanted):,} {self._what} of {owner}"
            words += f": {some(absent, 3)}"
            if strangers := sorted(self._found.difference(wanted)):
                words += f". They have others, such as {some(strangers, 3)}"
            if len(absent) == len(wanted) and self._what == "cameras":
                raise InputError(f"{words}; check the names, --column camera=TITLE and --encoding")
            log.warning("%s", words)


class _Events:
    """Counts a vehicle once where a camera reports it several times, under the id of one event.

    It holds the reads that have an id, until no later word on their event can follow.
    """

    def __init__(self) -> None:
        self._held: list[tuple[str, str, int, str, bool]] = []
        self.superseded = 0

    def add(self, batch: Batch[Reads]) -> list[Reads]:
        """Return the reads that are settled."""
        reads, given = batch.rows, batch.columns("event_id")
        ids = Labels(list(map(as_text, given.values)), given.codes[batch.verdicts.kept])
        if not (has_id := ~ids.rows_among([""])).any():
            return [reads]
        own = reads.take(has_id)
        early = batch.columns("event_state").where(lambda s: as_text(s).lower() in _PROVISIONAL)
        early = early[batch.verdicts.kept][has_id]
        columns = (own.plates, own.cameras, own.times_ms, ids.take(has_id), early)
        self._held += zip(*(column.tolist() for column in columns), strict=True)
        others = Reads(
            reads.plates.take(~has_id),
            reads.cameras.take(~has_id),
            reads.times_ms[~has_id],
            reads.unread,
        )
        return [others, *(self.settled(_HELD_ROWS) if len(self._held) > 2 * _HELD_ROWS else ())]

    def settled(self, keep: int = 0) -> list[Reads]:
        if not self._held:
            return []
        rows = pd.DataFrame(self._held, columns=["plate", "camera", "ms", "id", "early"])
        rows = rows.drop(_superseded(rows.sort_values(["camera", "id", "ms"], kind="stable")))
        self.superseded += len(self._held) - len(rows)
        done = rows[: max(len(rows) - keep, 0)]
        self._held = [self._held[at] for at in rows.index[len(done) :]]
        plates, cameras = (Labels.of(done[name].tolist()) for name in ("plate", "camera"))
        return [Reads(plates, cameras, done["ms"].to_numpy(np.int64))]


def _superseded(rows: pd.DataFrame) -> list[int]:
    after = rows.shift(-1)
    gaps_ms = (after["ms"] - rows["ms"]).where(
        (after["camera"] == rows["camera"]) & (after["id"] == rows["id"])
    )
    is_near = gaps_ms <= _LONGEST_GAP_MS
    runs = (~is_near).shift(fill_value=False).cumsum()
    is_near &= rows["plate"].groupby(runs).transform("nunique") <= _MOST_READINGS
    stated = rows["early"] & (gaps_ms <= _LONGEST_WAIT_MS)
    near = rows.assign(later=after["plate"])[is_near & ~stated][["id", "plate", "later"]]
    return rows.index[stated].tolist() + [
        at
        for at, event, plate, later in near.itertuples()
        if not (says_nothing(event) or to_number(event) <= 0)
        and (plate == later or SequenceMatcher(None, plate, later).ratio() >= _LEAST_LIKENESS)
    ]
