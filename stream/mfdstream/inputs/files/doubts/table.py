"""What the checks know of a table of congestion, and how they word the flags that they advise."""

import shlex
from dataclasses import dataclass

import numpy as np

from mfdstream.inputs.fields.titles import FREE_FLOWS, Match
from mfdvd.timebase import HOUR_MS, Ints

_LONG_MS = 12 * HOUR_MS


def column_flag(field: str, title: str) -> str:
    return f"--column {shlex.quote(f'{field}={title}')}"


def ignore_flag(title: str) -> str:
    return f"--ignore-column {shlex.quote(title)}"


@dataclass
class Table:
    """All the files of one layout. `match` is empty where a feed or a preset gave the fields."""

    source: str
    match: Match
    first_ms: float = np.inf
    last_ms: float = -np.inf

    def reaches(self, times_ms: Ints) -> None:
        if len(times_ms):
            self.first_ms = min(self.first_ms, times_ms.min())
            self.last_ms = max(self.last_ms, times_ms.max())

    def title(self, field: str) -> str:
        return self.match.titles.get(field) or field

    @property
    def is_long(self) -> bool:
        """Whether it must hold both calm and busy hours."""
        return self.last_ms - self.first_ms >= _LONG_MS

    @property
    def has_amounts(self) -> bool:
        """Whether it has speeds or travel times."""
        return not self.match.titles.keys().isdisjoint(FREE_FLOWS)
