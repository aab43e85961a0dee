"""One line of the answer."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """A worker cannot do its job with a failure, and can with a warning."""

    verdict: Literal["ok", "warn", "FAIL"]
    subject: str
    words: str

    def __str__(self) -> str:
        return f"{self.verdict:<4}  {self.subject}: {self.words}"
