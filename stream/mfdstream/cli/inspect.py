"""List the cameras and segments in files, under the names that a region's config needs."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import orjson
import pandas as pd

from mfdstream.cli import flags
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.files.load import Files
from mfdstream.runtime.clock import wall_ms
from mfdvd.labels import Labels
from mfdvd.timebase import Ints, rfc3339


@flags.command(*flags.READING_FILES)
@flags.reads(required=False)
@flags.congestion(required=False)
def inspect(settings: Settings, reads: Sequence[Path], congestion: Sequence[Path]) -> None:
    """The list is JSON Lines."""
    if not reads and not congestion:
        raise InputError("nothing to inspect; give --reads, --congestion or both")
    with Files(settings, wall_ms()) as files:
        history, samples = files.hashed_reads(reads), files.congestion(congestion)
        _list("camera", "reads", ((own.cameras, own.times_ms) for own in history.pieces(1)))
        _list("segment", "samples", ((own.segments, own.times_ms) for own in samples.pieces()))
        sys.stdout.buffer.flush()


def _list(source: str, rows: str, pieces: Iterable[tuple[Labels, Ints]]) -> None:
    found = pd.DataFrame()
    for sources, times_ms in pieces:
        own = pd.Series(times_ms).groupby(sources.codes).agg(["size", "min", "max"])
        own.index = pd.Index([sources.names[code] for code in own.index])
        found = (
            pd.concat([found, own])
            .groupby(level=0)
            .agg({"size": "sum", "min": "min", "max": "max"})
        )
    for name, count, first_ms, last_ms in found.itertuples():
        line = {source: name, rows: count, "first": rfc3339(first_ms), "last": rfc3339(last_ms)}
        sys.stdout.buffer.write(orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE))
