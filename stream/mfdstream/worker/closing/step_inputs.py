"""What a step rests on, fetched from Redis a moment before it can close if that is possible.

Nearly all of a step's input is there long before its grace period ends. So the closer fetches and
unpacks it just before, while it has nothing else to do. At the close it only makes sure that
nothing has come since. If something has, it fetches again, and so the result is the same.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mfdstream.worker.state import sample_entries
from mfdstream.worker.state.step_store import StepStore
from mfdstream.worker.state.store import Store
from mfdstream.worker.state.values import Bucket
from mfdvd.measuring.layout import Layout
from mfdvd.measuring.steps import StepReads
from mfdvd.model import FreeFlow
from mfdvd.paper.delay import HeldSamples


class StepSamples(NamedTuple):
    end_ms: int
    stored: Sequence[bytes]
    held: HeldSamples
    by_region: dict[str, HeldSamples]
    without_free_flow: Sequence[str]


class StepInputs:
    """What it keeps rests on the models, so make a new one when they change."""

    def __init__(self, store: Store, layout: Layout, free_flow: FreeFlow) -> None:
        self._steps, self._reads = StepStore(store), store.reads
        self._layout, self._free_flow = layout, free_flow
        # The reads that were fetched ahead, and the batches that had brought them.
        self._ahead: dict[Bucket, tuple[bytes, StepReads]] = {}
        self._samples: StepSamples | None = None

    def has_fetched(self, end_ms: int) -> bool:
        return self._samples is not None and self._samples.end_ms == end_ms

    async def fetch_ahead(self, end_ms: int) -> StepSamples:
        """Late reads keep coming until the close, so only those in time are fetched."""
        batches = await self._reads.batches(bucket := Bucket(end_ms, end_ms))
        reads = await self._reads.fetch(bucket, 0)
        self._ahead = {bucket: (batches, reads)} if reads else {}
        return await self.samples(end_ms)

    async def reads(self, bucket: Bucket, first_ms: int) -> StepReads | None:
        """None if the bucket has been deleted."""
        batches, reads = self._ahead.pop(bucket, (b"", None))
        if reads and batches == await self._reads.batches(bucket):
            return replace(reads, first_ms=first_ms)
        return await self._reads.fetch(bucket, first_ms)

    async def samples(self, end_ms: int) -> StepSamples:
        stored = await self._steps.samples(end_ms - self._layout.longest_ms, end_ms)
        if not (self._samples and self.has_fetched(end_ms) and self._samples.stored == stored):
            held, lacking = sample_entries.held(stored, self._free_flow, end_ms)
            by_region = {region.name: held.on(region.segments) for region in self._layout.regions}
            self._samples = StepSamples(end_ms, stored, held, by_region, lacking)
        return self._samples
