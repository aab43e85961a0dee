"""Load reads, congestion and models from files and folders, and say what was skipped."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Sequence, Sized
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from mfdstream.errors import InputError
from mfdstream.inputs.checks import (
    Columns,
    Congestion,
    Verdicts,
    check_congestion,
    check_reads,
    columns_of,
)
from mfdstream.inputs.formats import READERS, read_chunks
from mfdstream.terminal import progress
from mfdvd.history import Reads
from mfdvd.labels import Labels
from mfdvd.model import MOST_BYTES, MOST_NAMES, Model, ModelError

log = logging.getLogger(__name__)

_EXAMPLE_ROWS = 3
_Table = TypeVar("_Table", bound=Sized)
_Check = Callable[[Columns], tuple[_Table, Verdicts]]
# Each entry is a column that must be there, or a choice of columns.
_READ_COLUMNS = (("plate",), ("camera",), ("time",))
_CONGESTION_COLUMNS = (("segment",), ("time",), ("index", "status"))


def load_reads(paths: Sequence[Path], zone: ZoneInfo, now_ms: int) -> Reads:
    """Return the reads in time order. Raises `InputError`."""
    reads = Reads.join(load(paths, "reads", _READ_COLUMNS, lambda c: check_reads(c, zone, now_ms)))
    _require_few("cameras", reads.cameras)
    return reads


def load_congestion(paths: Sequence[Path], zone: ZoneInfo, now_ms: int) -> Congestion:
    """Return the samples in time order. Raises `InputError`."""
    congestion = Congestion.join(
        load(paths, "congestion", _CONGESTION_COLUMNS, lambda c: check_congestion(c, zone, now_ms))
    )
    _require_few("segments", congestion.segments)
    return congestion


def _require_few(kind: str, labels: Labels) -> None:
    if (count := len(labels.used().names)) > MOST_NAMES:
        raise InputError(
            f"the files name {count:,} {kind}, and {MOST_NAMES:,} is the most; check that column"
        )


def load_model(path: Path) -> Model:
    try:
        with path.open("rb") as file:
            return Model.parse(file.read(MOST_BYTES + 1))
    except ModelError as error:
        raise InputError(f"{path} is not a valid model: {error}") from None


def load_models(paths: Sequence[Path], regions: Collection[str]) -> dict[str, Model]:
    """Return the models by region."""
    models: dict[str, Model] = {}
    for path in paths:
        model = load_model(path)
        if model.region not in regions:
            raise InputError(
                f"{path} is a model of the region {model.region!r}, but the regions are "
                f"{', '.join(regions)}; give the --config that defines it"
            )
        if models.setdefault(model.region, model) is not model:
            raise InputError(f"{path} is a second model of the region {model.region!r}")
    return models


def load(
    paths: Sequence[Path],
    kind: str,
    needed: Sequence[Sequence[str]],
    check: _Check[_Table],
    optional: Sequence[str] = (),
) -> list[_Table]:
    """Return the usable rows in parts, of which there is at least one. Raises `InputError`."""
    parts = [check(columns_of([]))[0]]
    files = _files(paths)
    with progress(f"Reading {kind}", len(files)) as show:
        for done, path in enumerate(files, start=1):
            parts += _load_file(path, needed, check, optional)
            show(done)
    if files:
        log.info("%s: %s rows", kind, f"{sum(map(len, parts)):,}")
    return parts


def _load_file(
    path: Path, needed: Sequence[Sequence[str]], check: _Check[_Table], optional: Sequence[str]
) -> list[_Table]:
    parts = []
    skipped: Counter[str] = Counter()
    examples: dict[str, list[int]] = {}
    for chunk in read_chunks(path, [name for choice in (*needed, optional) for name in choice]):
        if missing := [" or ".join(c) for c in needed if set(c).isdisjoint(chunk.present)]:
            commas = "; its first line must name them, with commas" * (path.suffix == ".csv")
            raise InputError(f"{path} lacks these columns: {', '.join(missing)}{commas}")
        table, verdicts = check(chunk.columns)
        parts.append(table)
        refused = {reason: chunk.rows[rows].tolist() for reason, rows in verdicts.refused.items()}
        for reason, rows in (chunk.unreadable | refused).items():
            if rows:
                skipped[reason] += len(rows)
                examples.setdefault(reason, rows[:_EXAMPLE_ROWS])
    if skipped:
        total = skipped.total() + sum(map(len, parts))
        reasons = "; ".join(
            f"{count:,} {reason} (row {', '.join(map(str, examples[reason]))}"
            f"{', …' * (count > len(examples[reason]))})"
            for reason, count in skipped.most_common()
        )
        if 2 * skipped.total() > total:
            raise InputError(f"{path}: most of its {total:,} rows are unusable: {reasons}")
        log.warning(
            "%s: skipped %s of %s rows: %s", path, f"{skipped.total():,}", f"{total:,}", reasons
        )
    return parts


def _files(paths: Sequence[Path]) -> list[Path]:
    """Open folders to any depth. A file that is named twice is read once."""
    files = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        # Names with a leading dot or underscore are the by-products of other tools.
        inside = [
            file
            for file in sorted(path.rglob("*"))
            if file.is_file() and not any(p[0] in "._" for p in file.relative_to(path).parts)
        ]
        readable = [file for file in inside if file.suffix.lower() in READERS]
        if not readable:
            raise InputError(f"{path} holds no file that ends in {', '.join(READERS)}")
        if passed := [file for file in inside if file.suffix.lower() not in READERS]:
            log.warning(
                "%s: passed over %d of another kind, such as %s", path, len(passed), passed[0].name
            )
        files += readable
    return list({file.resolve(): file for file in files}.values())
