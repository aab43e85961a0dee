"""The spellings in which titles are compared, and what a title says of its zone."""

import re
import unicodedata
from functools import lru_cache

from mfdstream.inputs.fields.units import UNIT_NAMES

LONGEST_TITLE = 200
_SUFFIX = re.compile(rf"(?<=.)[\s_]+(?:{UNIT_NAMES}|utc|gmt|local|pct)$|[(\[].*?[)\]]")
_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])\s*(?:([+-])(\d\d?)(?::?(\d\d))?)?")


def words(title: str) -> str:
    text = unicodedata.normalize("NFKC", title[:LONGEST_TITLE])
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).strip().lower()


def squeezed(title: str) -> str:
    """Drop the letter case, the spaces and the signs."""
    return _spellings(title[:LONGEST_TITLE])[0]


def key(title: str) -> str:
    """Drop a unit or a remark in brackets too."""
    return _spellings(title[:LONGEST_TITLE])[1]


def utc_offset_in(title: str) -> int | None:
    """In minutes."""
    if not (zone := _UTC.search(words(title))):
        return None
    sign, hours, minutes = zone.groups("0")
    return (60 * int(hours) + int(minutes)) * (-1 if sign == "-" else 1)


@lru_cache(4096)
def _spellings(title: str) -> tuple[str, str]:
    whole = words(title)
    return re.sub(r"[\W_]+", "", whole), re.sub(r"[\W_]+", "", _SUFFIX.sub("", whole))
