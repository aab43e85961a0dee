"""Is this column a traffic status, and are its codes ours?"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from mfdstream.errors import InputError
from mfdstream.inputs.congestion import Congestion
from mfdstream.inputs.fields.columns import Column
from mfdstream.inputs.fields.statuses import is_code, status_word
from mfdstream.inputs.files.doubts.table import Table, column_flag, ignore_flag
from mfdvd.congestion.samples import STATUSES
from mfdvd.timebase import Ints

_USUAL_CODES = {"-1", "1", "2", "3", "4"}
_MOST_CODES_NAMED = 12


class Statuses:
    """The words that the samples rest on. Each `require` raises `InputError`."""

    def __init__(self) -> None:
        self._words: Counter[str] = Counter()
        self._by_segment: set[tuple[str, int]] = set()
        self._samples = 0

    def add(self, given: Column, rows: Ints, samples: Congestion) -> None:
        """`rows` gave a sample by their status, or were lost for its code."""
        counts = np.bincount(given.codes[rows], minlength=len(given.values))
        for code in np.flatnonzero(counts).tolist():
            self._words[status_word(given.values[code])] += int(counts[code])
        used = samples.take(samples.form >= 0)
        self._samples += len(used)
        pairs = np.unique(used.segments.codes * len(STATUSES) + used.form).tolist()
        for segment, form in (divmod(pair, len(STATUSES)) for pair in pairs):
            self._by_segment.add((used.segments.names[segment], form))

    @property
    def in_our_words(self) -> bool:
        return not self._words.keys().isdisjoint(STATUSES)

    def require_usual_codes(self, table: Table, meanings: Mapping[str, str]) -> None:
        codes = set(filter(is_code, self._words))
        strange = codes - _USUAL_CODES - meanings.keys()
        # 0 is no measurement on the usual scale, but the commonest code on one that starts there.
        zeros, ones = self._words["0"], self._words["1"]
        beside_words = self._samples and codes == {"0"}
        if beside_words or (zeros <= ones and "4" in codes) or ones > max(5 * zeros, 50):
            strange -= {"0"}
        if meanings.get("0", "unknown") != "unknown":
            strange = codes - {"-1"} - meanings.keys()
        if not strange:
            return
        from_zero = (
            dict(zip("0123", STATUSES, strict=True)) if "0" in strange | meanings.keys() else {}
        )
        unsettled = sorted((codes - {"-1"} if from_zero else strange) - meanings.keys(), key=len)
        flags = (
            f"--status {code}={from_zero.get(code, 'heavy')}"
            for code in sorted(unsettled[:_MOST_CODES_NAMED])
        )
        raise InputError(
            f"{table.source} has the status {min(strange)}, so its codes are not the usual "
            f"1 (free) to 4 (heavy); give each one's meaning, as in {' '.join(flags)}"
            + "; or, if 0 means no measurement, --status 0=unknown" * (strange == {"0"})
            + f"; or pass it over with {ignore_flag(table.title('status'))}" * table.has_amounts
        )

    def require_changes(self, table: Table, *, confirmed: bool) -> None:
        """A road's class and a sensor's health can pass for a status, but never change."""
        title = table.match.titles.get("status")
        segments = len({segment for segment, _ in self._by_segment})
        if (
            not title
            or not segments
            or confirmed
            or self.in_our_words
            or "status" in table.match.named
        ):
            return
        constant = self._samples >= 2 * segments and len(self._by_segment) == segments
        if constant and (table.has_amounts or (title != "status" and table.is_long)):
            raise InputError(
                f"{table.source}: {title} never changes for any segment, so it is no traffic "
                f"status; pass it over with {ignore_flag(title)}, or confirm it with "
                f"{column_flag('status', title)}"
            )
