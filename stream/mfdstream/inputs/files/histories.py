"""Reads and congestion from files, as histories that need not fit in memory."""

from bisect import bisect_right
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mfdstream.errors import InputError
from mfdstream.inputs.congestion import Congestion
from mfdstream.inputs.fields.arrow_values import in_arrow
from mfdstream.inputs.formats.scratch import Scratch
from mfdvd.labels import Labels
from mfdvd.measuring.reads import NO_UNREAD, HashedReads, Reads, Unread, are_simulated
from mfdvd.model import MOST_NAMES, FreeFlow
from mfdvd.paper.delay import HOLD_MS, HeldSamples
from mfdvd.timebase import HOUR_MS, Ints

# The last column of every table.
TIME = "time_ms"
RUN_ROWS = 1_000_000
PIECE_ROWS = 400_000
# Unsorted input has a block of each run across the edge of a piece, so blocks are small.
_BLOCKS_PER_RUN = 256


class _Block(NamedTuple):
    first_ms: int
    last_ms: int
    rows: int
    offset: int
    size: int


class Spool:
    """Takes rows in any order and any number, and gives them back by spans of time.

    It sorts a run of rows at a time, and keeps it as blocks, each of a short span of time.
    """

    def __init__(self, schema: pa.Schema) -> None:
        self._schema = schema
        self._scratch = Scratch()
        self._pending: list[pa.Table] = []
        self._pending_rows = 0
        self._blocks: list[_Block] = []
        self._edges_ms = np.empty((0, 2), np.int64)

    def add(self, *columns: object) -> None:
        self._pending.append(pa.table(list(columns), schema=self._schema))
        self._pending_rows += len(self._pending[-1])
        if self._pending_rows >= RUN_ROWS or len(self._pending) > 10_000:
            self.flush()

    def flush(self) -> None:
        """Call it after the last `add`."""
        run = pa.concat_tables([self._schema.empty_table(), *self._pending]).combine_chunks()
        self._pending, self._pending_rows = [], 0
        for batch in _in_time_order(run).to_batches(max(RUN_ROWS // _BLOCKS_PER_RUN, 1)):
            if len(batch):
                content, times = batch.serialize().to_pybytes(), batch[TIME]
                span = times[0].as_py(), times[-1].as_py()
                self._blocks.append(_Block(*span, len(batch), self._scratch.size, len(content)))
                self._scratch.append(content)
        self._edges_ms = np.array([block[:2] for block in self._blocks], np.int64).reshape(-1, 2)

    def __len__(self) -> int:
        return sum(block.rows for block in self._blocks)

    @property
    def span_ms(self) -> tuple[int, int]:
        """The times of the first row and of the last."""
        return int(self._edges_ms.min()), int(self._edges_ms.max())

    def cuts_ms(self, span_ms: int) -> list[int]:
        """Return multiples of `span_ms` that enclose all rows, a piece's worth apart."""
        if not self._blocks:
            return []
        order = self._edges_ms[:, 0].argsort()
        rows_before = np.cumsum([0, *(self._blocks[at].rows for at in order[:-1])])
        firsts = np.flatnonzero(np.diff(rows_before // PIECE_ROWS, prepend=-1))
        cuts = [*self._edges_ms[order[firsts], 0].tolist(), self.span_ms[1] + span_ms]
        return sorted({cut // span_ms * span_ms for cut in cuts})

    def spans_ms(self, span_ms: int) -> list[tuple[int, int]]:
        return list(pairwise(self.cuts_ms(span_ms)))

    def between(self, start_ms: int, end_ms: int) -> pa.Table:
        """Return the rows of `[start_ms, end_ms)` in time order. Ties stay as they were added."""
        batches = []
        for at in np.flatnonzero(
            (self._edges_ms[:, 0] < end_ms) & (self._edges_ms[:, 1] >= start_ms)
        ):
            block = self._blocks[at]
            content = pa.py_buffer(self._scratch.read(block.offset, block.size))
            batch = pa.ipc.read_record_batch(content, self._schema)
            first, after = batch[TIME].to_numpy().searchsorted([start_ms, end_ms]).tolist()
            batches.append(batch[first:after])
        return _in_time_order(pa.Table.from_batches(batches, self._schema).combine_chunks())


def _in_time_order(table: pa.Table) -> pa.Table:
    times_ms = table[TIME].to_numpy()
    return table if (np.diff(times_ms) >= 0).all() else table.take(times_ms.argsort(kind="stable"))


class _Sourced:
    """Rows that each name a camera or a segment."""

    def __init__(self, sources: str, **columns: pa.DataType) -> None:
        self._sources = sources
        self._codes: dict[str, int] = {}
        self.names: list[str] = []
        self.spool = Spool(pa.schema({**columns, "source": pa.int32(), TIME: pa.int64()}))

    def __len__(self) -> int:
        return len(self.spool)

    def _add(self, sources: Labels, times_ms: Ints, *columns: object) -> None:
        sources = sources.used()
        for name in sources.names:
            if self._codes.setdefault(name, len(self.names)) == len(self.names):
                self.names.append(name)
        if len(self.names) > MOST_NAMES:
            raise InputError(
                f"the files name over {MOST_NAMES:,} {self._sources}; check that column"
            )
        codes = np.array([self._codes[name] for name in sources.names], np.int32)
        self.spool.add(*columns, codes[sources.codes], times_ms)

    def _sources_and_times(self, table: pa.Table) -> tuple[Labels, Ints]:
        codes = table["source"].to_numpy().astype(np.int64)
        return Labels(self.names, codes), table[TIME].to_numpy()


class _SpooledWithUnread(_Sourced):
    def __init__(self, **columns: pa.DataType) -> None:
        super().__init__("cameras", **columns)
        self.unread = _Sourced("cameras")
        self.simulated = True
        self.by_utc_hour = np.zeros(24, np.int64)

    def flush(self) -> None:
        self.spool.flush()
        self.unread.spool.flush()

    def unread_between(self, start_ms: int, end_ms: int) -> Unread:
        if not len(self.unread):
            return NO_UNREAD
        return Unread(*self.unread._sources_and_times(self.unread.spool.between(start_ms, end_ms)))

    def _add_reads(self, reads: Reads, plates: object) -> None:
        self._add(reads.cameras, reads.times_ms, plates)
        self.simulated &= are_simulated(reads.plates)
        self.by_utc_hour += np.bincount(reads.times_ms // HOUR_MS % 24, minlength=24)
        if len(reads.unread):
            self.unread._add(reads.unread.cameras, reads.unread.times_ms)


class SpooledHashedReads(_SpooledWithUnread):
    """A 64-bit hash stands for each plate, as in a worker."""

    def __init__(self) -> None:
        super().__init__(vehicle=pa.int64())

    def add(self, reads: Reads, hashes: Ints) -> None:
        self._add_reads(reads, hashes)

    def pieces(self, span_ms: int) -> Iterator[HashedReads]:
        for span in self.spool.spans_ms(span_ms):
            if len(table := self.spool.between(*span)):
                yield HashedReads(table["vehicle"].to_numpy(), *self._sources_and_times(table))


class SpooledReads(_SpooledWithUnread):
    """With the plates themselves, for sending on."""

    def __init__(self) -> None:
        super().__init__(plate=pa.string())

    def add(self, reads: Reads, hashes: Ints) -> None:
        self._add_reads(reads, in_arrow(reads.plates.names).take(reads.plates.codes))

    def between(self, start_ms: int, end_ms: int) -> Reads:
        table = self.spool.between(start_ms, end_ms)
        plates = Labels(table["plate"].to_pylist(), np.arange(len(table)))
        return Reads(plates, *self._sources_and_times(table), self.unread_between(start_ms, end_ms))


class SpooledCongestion(_Sourced):
    """`free_flow` turns into indices the speeds and travel times that came with none."""

    def __init__(self) -> None:
        super().__init__("segments", form=pa.int8(), value=pa.float64(), unit=pa.float64())
        self.free_flow = FreeFlow()
        self.has_amounts = False

    def add(self, samples: Congestion) -> None:
        self.has_amounts |= bool(samples.lacks_free_flow.any())
        form = samples.form.astype(np.int8)
        self._add(samples.segments, samples.times_ms, form, samples.value, samples.unit)

    def between(self, start_ms: int, end_ms: int) -> Congestion:
        table = self.spool.between(start_ms, end_ms)
        form, value, unit = (table[name].to_numpy() for name in ("form", "value", "unit"))
        samples = Congestion(*self._sources_and_times(table), form.astype(np.int64), value, unit)
        return samples.against(self.free_flow)

    def pieces(self) -> Iterator[Congestion]:
        return (self.between(*span) for span in self.spool.spans_ms(1))

    def held(self, status_table: str) -> "_HeldByPiece":
        return _HeldByPiece(self, status_table, self.spool.cuts_ms(1))


@dataclass
class _HeldByPiece:
    congestion: SpooledCongestion
    status_table: str
    cuts_ms: list[int]
    segments: Collection[str] | None = None
    _span_ms: tuple[int, int] = (0, 0)
    _held: HeldSamples | None = None

    @property
    def names(self) -> list[str]:
        return self.congestion.names

    def on(self, segments: Collection[str] | None) -> "_HeldByPiece":
        if segments is not None and self.segments is not None:
            segments = frozenset(segments).intersection(self.segments)
        return replace(self, segments=self.segments if segments is None else segments, _held=None)

    def during(self, start_ms: int, end_ms: int) -> HeldSamples:
        if self._held is None or start_ms < self._span_ms[0] or end_ms > self._span_ms[1]:
            following = self.cuts_ms[bisect_right(self.cuts_ms, end_ms) :]
            self._span_ms = start_ms, following[0] if following else 2 * end_ms
            near = self.congestion.between(self._span_ms[0] - HOLD_MS, self._span_ms[1] + HOLD_MS)
            self._held = self._of(near)
        return self._held

    def pieces(self) -> Iterator[HeldSamples]:
        for piece in self.congestion.pieces():
            yield from self._of(piece).pieces()

    def _of(self, samples: Congestion) -> HeldSamples:
        return samples.held(self.status_table).on(self.segments)
