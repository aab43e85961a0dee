"""The cameras that a worker has met, and the hashes that stand for them in a set's members."""

from collections.abc import Sequence

import numpy as np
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
        self._begin({})
        self._last: tuple[Sequence[str], Ints] = [], self._hashes

    def of(self, names: Sequence[str]) -> Ints:
        if names is self._folded.names and self._are_folded:
            return self._hashes
        if names is not self._last[0]:  # A batch asks once for each of its steps.
            rows = self._rows_of(names)
            self._last = names, self._hashes[rows]
        return self._last[1]

    def labels(self, names: Sequence[str]) -> Labels:
        rows = self._rows_of(names)
        return self._folded.take(rows)

    def named(self, hashes: Ints) -> Labels:
        """The cameras must have been given to `labels` just before."""
        return self._folded.take(self._by_hash.get_indexer(pd.Index(hashes, copy=False)))

    def _rows_of(self, names: Sequence[str]) -> Ints:
        try:
            return np.fromiter(map(self._rows.__getitem__, names), np.int64, len(names))
        except KeyError:
            known = self._rows if len(self._rows) < MOST_NAMES else {}
            self._begin(dict.fromkeys([*known, *names]))
            return self._rows_of(names)

    def _begin(self, names: dict[str, None]) -> None:
        self._rows = {name: row for row, name in enumerate(names)}
        self._hashes = self._pseudonyms.of(list(names)) & CAMERA_MASK
        self._by_hash = pd.Index(self._hashes)
        # A state of an earlier format may hold a name in its full-width form.
        self._folded = Labels.of(list(map(folded, names)))
        self._are_folded = self._folded.names == list(names)
