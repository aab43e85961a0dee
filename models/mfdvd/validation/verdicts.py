"""A test's result beside the paper's, and the verdict on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

HOLDS, DOUBTFUL, FAILS, UNTESTED = "holds", "doubtful", "fails", "cannot tell"
# An error holds up to this, or up to 1.5 times the paper's own. It fails from twice that.
_SMALL_ERROR = 0.05
_TIMES_THE_PAPER = 1.5


@dataclass(frozen=True)
class Result:
    """A verdict of None marks a figure that is only for comparison."""

    measure: str
    found: str
    paper: str
    verdict: str | None = None


@dataclass(frozen=True)
class Test:
    """`subject` completes a sentence such as "It is doubtful that …". `decisive` results count."""

    title: str
    subject: str
    note: str
    results: Sequence[Result]
    decisive: Sequence[Result]

    @property
    def verdict(self) -> str:
        verdicts = {result.verdict for result in self.decisive} or {UNTESTED}
        return next(v for v in (FAILS, UNTESTED, DOUBTFUL, HOLDS) if v in verdicts)

    @property
    def conclusion(self) -> str:
        opening = {
            HOLDS: "It holds that",
            DOUBTFUL: "It is doubtful that",
            FAILS: "It does not hold that",
            UNTESTED: "These data cannot tell whether",
        }
        return f"{opening[self.verdict]} {self.subject}."


def errors(
    measure: str, found: Sequence[float], paper: Sequence[float] = (), paper_says: str = ""
) -> Result:
    """Judge relative errors. NaN stands for one that needs a V* which the fit did not give."""
    limits = np.maximum(_TIMES_THE_PAPER * np.array(paper or [0]), _SMALL_ERROR)
    worst = float(np.max(np.array(found) / limits))
    verdict = UNTESTED if np.isnan(worst) else (HOLDS, DOUBTFUL, FAILS)[(worst > 1) + (worst > 2)]
    shown = "no V*" if verdict == UNTESTED else figures(found, ".2%")
    return Result(measure, shown, paper_says or figures(paper, ".2%"), verdict)


def figures(values: Sequence[float], form: str) -> str:
    return ", ".join("no fit" if np.isnan(value) else format(value, form) for value in values)
