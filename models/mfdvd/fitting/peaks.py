"""Each camera's usual peak of reads in a minute, and the days on which it babbled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfdvd.fitting.options import Options
from mfdvd.measuring.history import History
from mfdvd.measuring.reads import HashedReads
from mfdvd.sensors.health import most_reads
from mfdvd.timebase import MINUTE_MS, Floats, Ints

# Faults only raise a peak, and may do so on most days.
_USUAL_QUANTILE = 0.25


@dataclass(frozen=True)
class Peaks:
    """`by_day` is indexed by workday, with a column for each of the history's cameras."""

    by_day: pd.DataFrame
    usual: Floats

    @classmethod
    def of(cls, reads: History, options: Options) -> "Peaks":
        tables = []
        for piece in reads.pieces(MINUTE_MS):
            cells, counts = np.unique(_cells(piece), return_counts=True)
            minutes, cameras = np.divmod(cells, len(names := piece.cameras.names))
            days = options.local(minutes * MINUTE_MS)[0]
            tables.append(pd.Series(counts).groupby([days, cameras]).max())
        by_day = pd.concat(tables).groupby(level=[0, 1]).max().unstack()
        by_day = by_day.reindex(columns=range(len(names))).set_axis(pd.Index(names), axis=1)
        by_day = by_day[options.workdays(by_day.index.to_numpy())]
        # A day of which the history holds only the night has no peak.
        whole = by_day.sum(axis=1) >= by_day.sum(axis=1).median() / 2
        return cls(by_day, by_day[whole].quantile(_USUAL_QUANTILE).fillna(1).to_numpy())

    def usual_of(self, names: list[str]) -> list[float]:
        return pd.Series(self.usual, self.by_day.columns)[names].round(1).tolist()

    @property
    def babbled(self) -> pd.DataFrame:
        return self.by_day > most_reads(self.usual, MINUTE_MS)

    def without_babble(self, piece: HashedReads) -> HashedReads:
        """Of a minute with more reads than can be vehicles, keep a modest number."""
        if not (suspects := self.babbled.any().to_numpy()).any():
            return piece
        rows = np.flatnonzero(suspects[piece.cameras.codes])
        groups = pd.Series(rows).groupby(_cells(piece.take(rows)))
        usual, kept = self.usual[piece.cameras.codes[rows]], np.ones(len(piece), bool)
        believable = groups.transform("size") <= most_reads(usual, MINUTE_MS)
        kept[rows] = believable | (groups.cumcount() < usual / 3)
        return piece.take(kept)


def _cells(piece: HashedReads) -> Ints:
    return piece.times_ms // MINUTE_MS * len(piece.cameras.names) + piece.cameras.codes
