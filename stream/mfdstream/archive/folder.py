"""The archive's files, which change all at once or not at all.

New content is written under hidden names, which no reader opens. Then one rename replaces the
state file, which holds both the offsets that the content reaches and the list of those hidden
files. Only then do they get their real names. After a kill, hidden files that the state lists are
renamed, and all others are deleted, since their records will be read from Kafka again.
"""

import fcntl
import logging
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.parquet

from mfdstream.archive.migration import current_state
from mfdstream.archive.salts import Box
from mfdstream.errors import InputError
from mfdstream.inputs.formats.parquet import ARCHIVE_MARK
from mfdstream.services.bookmark import Bookmark
from mfdvd.timebase import DAY_MS, SECOND_MS

log = logging.getLogger(__name__)

FORMAT = 2
INPUTS, OUTPUTS = ("reads", "congestion"), ("ratios", "alerts")
KINDS = INPUTS + OUTPUTS
# A day's last file is written again with each addition, until it has this many rows.
_FULL_ROWS = 200_000
_PENDING = ".pending"


@dataclass
class State(Bookmark):
    """A stored format."""

    format: int = FORMAT
    box: Box | None = None
    pending: list[str] = field(default_factory=list)


class Folder:
    def __init__(self, path: Path) -> None:
        self._path, self._state_file = path, path / ".state.json"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Raises `InputError` if another archiver has it."""
        self._path.mkdir(0o700, parents=True, exist_ok=True)
        for kind in KINDS:
            (self._path / kind).mkdir(exist_ok=True)
        (self._path / ".lock").touch()
        # Not the folder itself if it was there: it may be a volume's root, or hold other things.
        for own in (*KINDS, ".lock", self._state_file.name):
            for path in (self._path / own, *(self._path / own).rglob("*")):
                with suppress(FileNotFoundError):
                    path.chmod(0o700 if path.is_dir() else 0o600)
        with (self._path / ".lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another archive is writing to {self._path}") from None
            yield

    def recover(self, plate_key: bytes) -> State:
        """Return the last commit's state. Raises `InputError`.

        Commit before anything else, since that state may still list hidden files.
        """
        state = self._stored(plate_key)
        self._rename(state)
        for stray in self._path.glob(f"*/*/.*{_PENDING}"):
            stray.unlink()
        return state

    def parts(self, kind: str, day: date | None = None) -> list[Path]:
        return sorted((self._path / kind).glob(f"{day or '????-??-??'}/{'[0-9]' * 5}.parquet"))

    def schema(self, kind: str) -> pa.Schema:
        """The columns that all files of a kind of output have."""
        parts = self.parts(kind)
        return pyarrow.parquet.read_schema(parts[0]) if parts else pa.schema([])

    def commit(self, tables: Mapping[tuple[str, date], pa.Table], state: State) -> None:
        """Add the rows, which are by kind and day. Earlier output gains any new columns."""
        schemas = {kind: table.schema for (kind, _), table in tables.items() if kind in OUTPUTS}
        state.pending = [
            self._hide(part, _widened(pyarrow.parquet.ParquetFile(part).read(), schema))
            for kind, schema in schemas.items()
            if schema != self.schema(kind)
            for part in self.parts(kind)
        ]
        state.pending += [self._write(kind, day, table) for (kind, day), table in tables.items()]
        partial = self._state_file.with_suffix(".partial")
        partial.touch(0o600)
        partial.write_bytes(orjson.dumps(asdict(state)))
        _sync(partial)
        partial.replace(self._state_file)
        _sync(self._path)
        self._rename(state)
        # A hidden file of the next commit may get the same name, and must not pass for this one's.
        if state.pending:
            self.commit({}, state)

    def expire(self, keep_days: int, today: date, now_ms: int) -> list[tuple[str, date]]:
        """Delete old days, and return them. They count back from the newest, or from their writing.

        So a backfill of old data can be fitted on, and still does not stay for good.
        """
        days: dict[Path, date] = {}
        for folder in (day for kind in KINDS for day in (self._path / kind).iterdir()):
            with suppress(ValueError):
                days[folder] = date.fromisoformat(folder.name)
        keep, deleted = timedelta(keep_days), []
        for folder, day in sorted(days.items()):
            # The output goes on when the reads stop, and must not push the input out.
            kinds = (*INPUTS, folder.parent.name)
            newest = min(today, max(own for at, own in days.items() if at.parent.name in kinds))
            untouched_ms = now_ms - folder.stat().st_mtime * SECOND_MS
            if day < newest - keep or (day < today - keep and untouched_ms > keep_days * DAY_MS):
                shutil.rmtree(folder)
                log.info("deleted %s", folder)
                deleted.append((folder.parent.name, day))
        return deleted

    def _stored(self, plate_key: bytes) -> State:
        if not self._state_file.exists():
            if any(self._path.glob("*/????-??-??/*.parquet")):
                raise InputError(
                    f"{self._path} has files but no {self._state_file.name}, so their records "
                    "would be kept twice; give another folder"
                )
            return State()
        try:
            stored = current_state(orjson.loads(self._state_file.read_bytes()), plate_key)
            if stored["format"] > FORMAT:
                raise InputError(f"{self._path} is of a later release; upgrade mfdstream")
            box = stored.pop("box")
            return State(**stored, box=box and Box(**box))
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self._state_file} is damaged; give another folder") from None

    def _write(self, kind: str, day: date, table: pa.Table) -> str:
        (folder := self._path / kind / day.isoformat()).mkdir(0o700, exist_ok=True)
        number = max((int(part.stem) for part in self.parts(kind, day)), default=0)
        last = folder / f"{number:05}.parquet"
        if number and pyarrow.parquet.read_metadata(last).num_rows < _FULL_ROWS:
            before = pyarrow.parquet.ParquetFile(last).read()
            before = _widened(before, table.schema) if kind in OUTPUTS else before
            return self._hide(last, pa.concat_tables([before, table]))
        return self._hide(folder / f"{number + 1:05}.parquet", table)

    def _hide(self, path: Path, table: pa.Table) -> str:
        """Write the file's next content under its hidden name."""
        marked = table.replace_schema_metadata({ARCHIVE_MARK: "1"})
        _hidden(path).touch(0o600)
        pyarrow.parquet.write_table(marked, _hidden(path), compression="zstd")
        _sync(_hidden(path))
        _sync(path.parent)
        return str(path.relative_to(self._path))

    def _rename(self, state: State) -> None:
        for path in (self._path / name for name in state.pending):
            with suppress(FileNotFoundError):
                _hidden(path).replace(path)
                _sync(path.parent)


def _hidden(path: Path) -> Path:
    return path.with_name(f".{path.name}{_PENDING}")


def _sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


# Columns that follow whatever fields the messages have.
#
# pandas reads a folder by its first file's columns, so all files of a kind must have the same ones.
# They only ever widen: by a new field, also inside an object, or from null to a type.


def table_of(rows: Sequence[dict[str, Any]], known: pa.Schema) -> pa.Table:
    """A value that cannot share a column with those before it becomes null."""
    types = dict(zip(known.names, known.types, strict=True))
    columns = {}
    for name in types | dict.fromkeys(name for row in rows for name in row):
        parts = _parts([row.get(name) for row in rows], types.get(name, pa.null()))
        columns[name] = pa.concat_arrays([_cast(part, parts[-1].type) for part in parts])
    return pa.table(columns)


def _widened(table: pa.Table, schema: pa.Schema) -> pa.Table:
    for name in set(schema.names).difference(table.column_names):
        table = table.append_column(name, pa.nulls(len(table)))
    return pa.table([_cast(table[own.name], own.type) for own in schema], schema)


def _cast(column: pa.Array | pa.ChunkedArray, wider: pa.DataType) -> pa.Array | pa.ChunkedArray:
    try:
        return column.cast(wider, safe=False)
    except pa.ArrowTypeError:  # An older Arrow cannot add a field to an object.
        return pa.array(column.to_pylist(), wider)


def _parts(values: list[Any], known: pa.DataType) -> list[pa.Array]:
    """Each part's type is at least as wide as the one before."""
    try:
        both = [pa.schema({"value": own}) for own in (known, pa.array(values).type)]
        wider = pa.unify_schemas(both, promote_options="permissive")
        # Parquet cannot hold all that Arrow can, such as an object with no fields.
        pyarrow.parquet.write_table(wider.empty_table(), pa.BufferOutputStream())
        return [pa.array(values, wider.types[0])]
    except (pa.ArrowException, OverflowError):
        if not (half := len(values) // 2):
            return [pa.nulls(1, known)]
        first = _parts(values[:half], known)
        return first + _parts(values[half:], first[-1].type)
