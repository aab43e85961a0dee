"""Do these numbers look like travel time over free-flow time?"""

from dataclasses import dataclass

import numpy as np

from mfdstream.errors import InputError
from mfdstream.inputs.fields.titles import FREE_FLOWS
from mfdstream.inputs.files.doubts.table import Table, column_flag, ignore_flag
from mfdvd.congestion.samples import HIGHEST_INDEX, IMPLAUSIBLE_BELOW
from mfdvd.timebase import Floats

# Under our own name `index`, fewer rows than these prove nothing.
_ROWS_TO_DOUBT, _ROWS_TO_COUNT = 10, 6
_SHARES = "lost-speed (1 − speed / free flow), speed (speed / free flow) or extra-time"
_PERCENTS = "extra-time-percent (50 for 1.5), time-percent or lost-speed-percent"


@dataclass
class Ratios:
    """Counts of a column's values. Each `require` returns a warning, or raises `InputError`."""

    numbers: int = 0
    steps_of_one: int = 0
    positive: int = 0
    whole: int = 0
    impossible: int = 0
    far_below: int = 0
    below: int = 0
    above_one: int = 0
    slow: int = 0
    above_ten: int = 0

    def add(self, values: Floats) -> None:
        self.numbers += int(np.isfinite(values).sum())
        with np.errstate(invalid="ignore"):
            self.steps_of_one += int((np.diff(values) == 1).sum())
        values = values[(values > 0) & np.isfinite(values)]
        self.positive += len(values)
        self.whole += int((values % 1 == 0).sum())
        self.impossible += int((values < 0.45).sum())
        self.far_below += int((values < IMPLAUSIBLE_BELOW).sum())
        self.below += int((values < 0.9).sum())
        self.above_one += int((values > 1).sum())
        self.slow += int((values > 1.4).sum())
        self.above_ten += int((values > HIGHEST_INDEX).sum())

    def require_index(self, table: Table, *, confirmed: bool) -> str | None:
        """It is `confirmed` if the speeds beside it say the same."""
        title, rows = table.title("index"), self.positive
        ignoring = f", or pass it over with {ignore_flag(title)}" * table.has_amounts
        counts_up = self.whole == rows and self.steps_of_one >= 0.8 * (self.numbers - 1)
        if (
            counts_up
            and not confirmed
            and self.numbers >= (2 if table.has_amounts else _ROWS_TO_COUNT)
        ):
            raise InputError(
                f"{table.source}: {title} counts the rows, so it is no congestion index; name the "
                f"right column with --column index=TITLE{ignoring}"
            )
        is_ours = title == "index" and not table.has_amounts
        often_low = self.far_below > max(0.1 * rows, 2 * self.slow)
        often_low |= self.impossible > 0.05 * rows and not is_ours
        if often_low or (self.below and not self.above_one):
            trouble, scales = "is often well below 1", _SHARES
        elif self.above_ten > (0.2 if self.whole == rows else 0.5) * rows:
            trouble, scales = "is often above 10", _PERCENTS
        else:
            return None
        if confirmed:
            return None
        words = (
            f"{table.source}: {title} {trouble}, so it is not travel time over free-flow time; say "
            f"what it is with --index-scale {scales}{ignoring}. "
            "--index-scale time takes it as it is"
        )
        if is_ours and rows < _ROWS_TO_DOUBT:
            return words
        raise InputError(words)

    def require_one_unit(self, table: Table, measure: str) -> str | None:
        """For the ratios of a speed or a travel time to the free flow beside it."""
        rows, titles = self.positive, table.match.titles
        never_free = rows >= 100 and self.slow > 0.98 * rows and table.is_long
        if not (never_free or max(self.far_below, self.above_ten) > 0.5 * rows):
            return None
        field = FREE_FLOWS[measure] if FREE_FLOWS[measure] in titles else "free_flow"
        words = (
            f"{table.source}: {table.title(measure)} and {table.title(field)} are seldom near each "
            "other, so their units seem to differ"
        )
        if field not in titles or field in table.match.named or rows < 2:
            return words
        raise InputError(
            f"{words}; put each one's unit in its title, have the free flow learnt with "
            f"{ignore_flag(titles[field])}, or confirm it with {column_flag(field, titles[field])}"
        )
