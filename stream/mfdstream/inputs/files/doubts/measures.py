"""Gather what the measures of congestion in one table say, and hold them against each other.

A few rows prove little, so the evidence comes from all the files of one layout.
"""

from collections import Counter, defaultdict
from itertools import combinations

import numpy as np

from mfdstream.errors import InputError
from mfdstream.inputs.congestion import Congestion, index_from, indices_in, other_codes, statuses_in
from mfdstream.inputs.fields.columns import Columns, Verdicts
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.inputs.fields.titles import FREE_FLOWS
from mfdstream.inputs.files.doubts.ratios import Ratios
from mfdstream.inputs.files.doubts.statuses import Statuses
from mfdstream.inputs.files.doubts.table import Table, column_flag
from mfdvd.congestion.samples import HIGHEST_INDEX, LOWEST_INDEX, STATUS_BOUNDS
from mfdvd.timebase import Floats

# The least and the most index that a measure allows in each row, or NaN.
_Band = tuple[Floats, Floats]

_STATUS_EDGES = np.array([LOWEST_INDEX, *STATUS_BOUNDS, HIGHEST_INDEX])
# Two measures disagree by this factor, in a row where either shows a jam.
_APART, _JAM = 1.3, 1.5


class Measures:
    def __init__(self, table: Table, conventions: Conventions) -> None:
        self._table, self._meanings = table, conventions.own_statuses
        self._has_scale = bool(conventions.settings.index_scale)
        self._ratios: defaultdict[str, Ratios] = defaultdict(Ratios)
        self._statuses = Statuses()
        self._pairs: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)

    def add(
        self, columns: Columns, conventions: Conventions, samples: Congestion, verdicts: Verdicts
    ) -> None:
        self._table.reaches(samples.times_ms)
        bands: dict[str, _Band] = {}
        if ((index := indices_in(columns, conventions)) > 0).any():
            bands["index"] = _band(index)
            self._ratios["index"].add(index)
        if not (given := columns("status")).blank().all():
            forms = statuses_in(columns, conventions)[0]
            low, high = (np.where(forms < 0, np.nan, _STATUS_EDGES[forms + n]) for n in (0, 1))
            bands["status"] = low, high
            used = np.flatnonzero(verdicts.kept)[samples.form >= 0]
            # Once a column counts at all, so do its codes in rows that fell back on a speed.
            if len(used):
                used = np.flatnonzero(verdicts.kept & ~(index > 0))
            rows = np.append(used, other_codes(columns, conventions, verdicts))
            self._statuses.add(given, rows, samples)
        for measure in (m for m in FREE_FLOWS if not columns(m).blank().all()):
            if ((ratios := index_from(columns, measure, conventions)[0]) > 0).any():
                if not bands:
                    self._ratios[measure].add(ratios)
                bands[measure] = _band(ratios)
        for first, second in combinations(bands, 2):
            (low, high), (other_low, other_high) = bands[first], bands[second]
            jammed = np.maximum(low, other_low) >= _JAM
            apart = jammed & ((low > _APART * other_high) | (other_low > _APART * high))
            self._pairs[first, second].update(
                rows=int(np.isfinite(low + other_low).sum()),
                jams=int(jammed.sum()),
                apart=int(apart.sum()),
            )

    def require_sound(self) -> list[str]:
        """Return warnings. Raises `InputError`."""
        table, warnings = self._table, []
        self._statuses.require_usual_codes(table, self._meanings)
        for measure, ratios in self._ratios.items():
            if measure != "index":
                warnings.append(ratios.require_one_unit(table, measure))
            elif not self._has_scale:
                confirmed = self._is_confirmed("index") and self._has_jams("index")
                warnings.append(ratios.require_index(table, confirmed=confirmed))
        for (first, second), counts in self._pairs.items():
            if _disagree(counts) and not self._has_stated_order(first, second, counts["rows"]):
                flags = (column_flag(name, table.title(name)) for name in (second, first))
                raise InputError(
                    f"{table.source}: {table.title(first)} and {table.title(second)} could each "
                    f"give the congestion, and they disagree; choose with {' or '.join(flags)}"
                )
        self._statuses.require_changes(table, confirmed=self._is_confirmed("status"))
        return list(filter(None, warnings))

    def _is_confirmed(self, measure: str) -> bool:
        own = [counts for pair, counts in self._pairs.items() if pair[0] == measure]
        return any(counts["rows"] and not _disagree(counts) for counts in own)

    def _has_jams(self, measure: str) -> bool:
        return any(counts["jams"] for pair, counts in self._pairs.items() if pair[0] == measure)

    def _has_stated_order(self, first: str, second: str, rows: int) -> bool:
        """Whether the user has settled which of two measures counts, where they disagree.

        A feed's paths or --column settle it. Our own name as the first one's title may do so too.
        """
        match = self._table.match
        if not {first, second} <= match.titles.keys() or {first, second} <= match.named:
            return True
        if self._table.title(first) != first or first == "travel_time":
            return False
        return self._statuses.in_our_words if first == "status" else second == "status" or rows < 3


def _band(index: Floats) -> _Band:
    clipped = np.where(index > 0, index.clip(LOWEST_INDEX, HIGHEST_INDEX), np.nan)
    return clipped, clipped


def _disagree(counts: Counter[str]) -> bool:
    return counts["apart"] > max(0.5 * counts["jams"], 0.02 * counts["rows"])
