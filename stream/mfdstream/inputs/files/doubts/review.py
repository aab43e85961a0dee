"""Put each chunk of a command's files to the checks that suit its kind."""

from collections.abc import Sized

from mfdstream.inputs.congestion import Congestion
from mfdstream.inputs.fields.columns import Verdicts
from mfdstream.inputs.fields.titles import Match
from mfdstream.inputs.files.doubts.measures import Measures
from mfdstream.inputs.files.doubts.plates import require_plates
from mfdstream.inputs.files.doubts.rivals import require_agreement
from mfdstream.inputs.files.doubts.segments import require_segments
from mfdstream.inputs.files.doubts.table import Table
from mfdstream.inputs.files.file_conventions import FileConventions
from mfdstream.inputs.files.formats.chunks import Chunk
from mfdvd.measuring.reads import Reads


class Review:
    """Its methods raise `InputError`."""

    def __init__(self) -> None:
        self._by_layout: dict[object, Measures] = {}

    def add(
        self, chunk: Chunk, conventions: FileConventions, table: Sized, verdicts: Verdicts
    ) -> None:
        input_file, match = conventions.input_file, chunk.match
        if not conventions.rows_before and len(chunk.lines):
            if match:
                require_agreement(chunk.columns, match, conventions)
            if match and isinstance(table, Reads):
                require_plates(table, match, input_file)
            if isinstance(table, Congestion):
                require_segments(table, match, input_file)
        if isinstance(table, Congestion):
            layout = tuple(match.titles.items() if match else input_file.feeds.met)
            if layout not in self._by_layout:
                own = Table(str(input_file.source), match or Match())
                self._by_layout[layout] = Measures(own, conventions)
            self._by_layout[layout].add(chunk.columns, conventions, table, verdicts)

    def conclude(self) -> list[str]:
        """Return warnings."""
        return [words for own in self._by_layout.values() for words in own.require_sound()]
