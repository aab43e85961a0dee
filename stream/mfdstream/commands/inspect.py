"""List the cameras and segments in files, under the names that a region's config needs."""

import sys
from collections.abc import Iterable

import orjson
import pandas as pd

from mfdstream.inputs.files.histories import SpooledCongestion, SpooledHashedReads
from mfdvd.labels import Labels
from mfdvd.timebase import Ints, rfc3339


def list_sources(reads: SpooledHashedReads, congestion: SpooledCongestion) -> None:
    _list("camera", "reads", ((piece.cameras, piece.times_ms) for piece in reads.pieces(1)))
    _list("segment", "samples", ((piece.segments, piece.times_ms) for piece in congestion.pieces()))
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
