"""The cameras that a worker has met, and the hashes that stand for them in a set's members."""

from collections.abc import Sequence

import pandas as pd

from mfdstream.worker.state.pseudonyms import Pseudonyms
from mfdvd.labels import Labels
from mfdvd.model import MOST_NAMES
from mfdvd.names import folded
from mfdvd.timebase import Ints

CAMERA_BITS = 48
CAMERA_MASK = (1 << CAMERA_BITS) - 1


class CameraHashes:
    """Until a new camera comes, all `Labels` share one list of names, so lookups can be reused."""

    def __init__(self, pseudonyms: Pseudonyms) -> None:
        self._pseudonyms = pseudonyms
        self._begin([])
        self._last: tuple[Sequence[str], Ints] = self._names, self._hashes

    def of(self, names: Sequence[str]) -> Ints:
        """Hashing a large city's names anew is quicker than looking them up in a dict."""
        if names is self._folded.names and self._are_folded:
            return self._hashes
        if names is not self._last[0]:  # A batch asks once for each of its steps.
            self._last = names, self._pseudonyms.of(names) & CAMERA_MASK
        return self._last[1]

    def labels(self, names: Sequence[str]) -> Labels:
        hashes = self.of(names)
        if ((rows := self._rows_of(hashes)) < 0).any():
            known = self._names if len(self._names) < MOST_NAMES else []
            self._begin(list(dict.fromkeys([*known, *names])))
            rows = self._rows_of(hashes)
        return self._folded.take(rows)

    def named(self, hashes: Ints) -> Labels:
        """The cameras must have been given to `labels` just before."""
        return self._folded.take(self._rows_of(hashes))

    def _rows_of(self, hashes: Ints) -> Ints:
        rows: Ints = self._by_hash.get_indexer(pd.Index(hashes, copy=False))
        return rows

    def _begin(self, names: list[str]) -> None:
        self._names = names
        self._hashes = self._pseudonyms.of(names) & CAMERA_MASK
        self._by_hash = pd.Index(self._hashes)
        # A state of an earlier format may hold a name in its full-width form.
        self._folded = Labels.of(list(map(folded, names)))
        self._are_folded = self._folded.names == names
