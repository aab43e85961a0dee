"""Find the fields among the titles of columns, or the keys of an object."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from mfdstream.config.kinds import CONGESTION, Kind

# What a title says of its values is passed on in fields of these names.
UTC_OFFSET = "utc_offset_minutes"
UNIT = "{}_unit"

_MEASURES = ("speed", "free_flow_speed", "travel_time", "free_flow_seconds", "free_flow")
# In metres a second, or in seconds.
_UNITS = {
    "km/h|kmh|kph|kmph|公里/小时|千米/小时": 1 / 3.6,
    "mph|mi/h": 0.44704,
    "m/s|mps|米/秒": 1.0,
    "hours?|hrs?|h|小时": 3600.0,
    "minutes?|mins?|分钟": 60.0,
    "ms|毫秒": 0.001,
    "seconds?|secs?|s|秒": 1.0,
}
_SUFFIX = re.compile(rf"(?<=.)[\s_]+(?:{'|'.join(_UNITS)}|utc|gmt|local|pct)$|[(\[].*?[)\]]")
_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])\s*(?:([+-])(\d\d?)(?::?(\d\d))?)?")


class Match(NamedTuple):
    """Each field's place among the titles, and fields that have one value for every row."""

    places: dict[str, int]
    constants: dict[str, object]


def match(kind: Kind, titles: Sequence[str], chosen: Mapping[str, Sequence[str]]) -> Match:
    """`chosen` has the user's titles for some fields, which go before the usual ones."""
    exact = {title: place for place, title in reversed(list(enumerate(titles)))}
    loose = {key(title): place for title, place in reversed(exact.items()) if key(title)}
    whole = {_squeezed(_words(title)): place for title, place in exact.items()}
    places: dict[str, int] = {}

    def take(field: str, place: int | None) -> None:
        if place is not None and field not in places and place not in places.values():
            places[field] = place

    for field, names in chosen.items():
        for name in names:
            take(field, exact.get(name, whole.get(_squeezed(_words(name)))))
    for field in kind.names:
        take(field, exact.get(field))
    # A status under our own name is not displaced by an index under another.
    passed_over = ("index",) if kind is CONGESTION and not kind.missing(places) else ()
    for field, others in kind.names.items():
        for name in () if field in passed_over else (_squeezed(field), *others.split()):
            take(field, whole.get(name, loose.get(name)))
    return Match(places, _constants(kind, {field: titles[at] for field, at in places.items()}))


@lru_cache(4096)
def key(title: str) -> str:
    """Drop the letter case, the spaces and signs, and a unit or a remark in brackets."""
    return _squeezed(_SUFFIX.sub("", _words(title)))


def _constants(kind: Kind, titles: Mapping[str, str]) -> dict[str, object]:
    constants: dict[str, object] = {}
    for field, title in titles.items():
        if field in (kind.time, "date") and (zone := _UTC.search(_words(title))):
            sign, hours, minutes = zone.groups("0")
            constants[UTC_OFFSET] = (60 * int(hours) + int(minutes)) * (-1 if sign == "-" else 1)
        for names, size in _UNITS.items() if field in _MEASURES else ():
            if re.search(rf"[\s_(\[]({names})[)\]]?$", _words(title)):
                constants.setdefault(UNIT.format(field), size)
    return constants


def _words(title: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", title))
    return spaced.strip().lower()


def _squeezed(words: str) -> str:
    return re.sub(r"[\W_]+", "", words)
