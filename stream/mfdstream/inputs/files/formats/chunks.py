"""What the reader of each format is given, and what it yields."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

from mfdstream.config.kinds import Kind
from mfdstream.config.settings import Settings
from mfdstream.encoding import foreign_lines, likely_encoding, marked_encoding
from mfdstream.errors import InputError
from mfdstream.inputs.documents.feeds import Feeds
from mfdstream.inputs.fields.columns import Columns
from mfdstream.inputs.fields.titles import Match
from mfdstream.inputs.files.formats.file_names import parts_of_name
from mfdstream.inputs.files.sources import Source
from mfdvd.timebase import Ints

BLOCK_BYTES = 4 << 20
ROWS_PER_CHUNK = 100_000
_ENCODING_SAMPLE_LINES = 5000
_ENCODING_NAMES = {"gb18030": "GBK or GB18030", "cp1252": "Windows-1252"}


class NotThisTableError(InputError):
    """The file does not have the fields of this kind of input."""


@dataclass(frozen=True)
class Chunk:
    """Some rows of a file. `lines` numbers them as an editor does, in the `unit` named."""

    columns: Columns
    lines: Ints
    unit: str = "line"
    unreadable: Mapping[str, Sequence[int]] = field(default_factory=dict)
    # The header's cells by field, to know it if it comes again.
    titles: Mapping[str, str] = field(default_factory=dict)
    # How the fields were told from titles or keys. None if a feed or a preset gave them.
    match: Match | None = None


class InputFile:
    """One file as one kind of input. `notes` gathers what was made of it, for the summary."""

    def __init__(self, source: Source, kind: Kind, settings: Settings, feeds: Feeds) -> None:
        self.source, self.kind, self.settings, self.feeds = source, kind, settings, feeds
        self.notes: dict[str, None] = {}
        self.warnings: dict[str, None] = {}
        self.name = parts_of_name(source.path.name)

    def note(self, finding: str) -> None:
        self.notes[finding] = None

    @cached_property
    def from_path(self) -> dict[str, object]:
        """The fields that the user takes from the name of the file, or of its folder."""
        path = self.source.path
        fields: dict[str, object] = {}
        for name, (title, *_) in self.settings.titles_for(self.kind).items():
            if title in (":file", ":undated", ":folder"):
                whole = path.parent.name if title == ":folder" else path.name.partition(".")[0]
                parts = parts_of_name(whole) if title == ":folder" else self.name
                own = {"date": parts.date, self.kind.time: parts.time}.get(name)
                fields[name] = own or (parts.undated if title == ":undated" else whole)
        return fields

    @contextmanager
    def text(self) -> Iterator[io.TextIOWrapper]:
        with self.source.open() as file:
            yield io.TextIOWrapper(file, self._encoding, errors="replace")

    @cached_property
    def _encoding(self) -> str:
        marked = marked_encoding(self.source.start(256))
        encoding = marked or self.settings.encoding or likely_encoding(self._foreign_lines())
        if encoding is None:
            raise NotThisTableError(
                f"{self.source} is not text in UTF-8, UTF-16, GBK or Windows-1252; "
                "if it is text, name its code page, as in --encoding cp1251"
            )
        if not encoding.startswith("utf-8"):
            self.note(_ENCODING_NAMES.get(encoding, encoding.upper()))
        return encoding

    def _foreign_lines(self) -> list[bytes]:
        """The first may come after millions that are plain ASCII."""
        lines: list[bytes] = []
        with self.source.open() as file:
            while len(lines) < _ENCODING_SAMPLE_LINES and (block := file.read(1 << 20)):
                lines += foreign_lines(block + file.readline(BLOCK_BYTES))
        return lines[:_ENCODING_SAMPLE_LINES]
