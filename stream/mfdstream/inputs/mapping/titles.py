"""Find the fields among the titles of columns, or the keys of an object."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from mfdstream.config.kinds import CONGESTION, FREE_FLOWS, MEASURES, Kind
from mfdstream.inputs.checks import DELETED, FINAL
from mfdstream.inputs.fields.columns import (
    DATEX,
    PART,
    SCALES,
    UNIT,
    UTC_OFFSET,
    Item,
    joined,
    parts_of,
)
from mfdstream.inputs.fields.numbers import UNIT_NAMES, measure_in, unit_ending
from mfdstream.inputs.mapping.paths import text_of

# Another column that could be a field is passed on too, so that their values can be compared.
ALTERNATIVE = "{}~"
# On an item that we wrote ourselves, and to which the user's choice of columns does not apply.
MAPPED = "__mapped"
_AMOUNTS = (*FREE_FLOWS, *FREE_FLOWS.values(), "free_flow")
# These go by their exact names.
MARKS = (DELETED, FINAL, UTC_OFFSET, SCALES, *map(UNIT.format, _AMOUNTS))

_LONGEST_TITLE = 200
_SUFFIX = re.compile(rf"(?<=.)[\s_]+(?:{UNIT_NAMES}|utc|gmt|local|pct)$|[(\[].*?[)\]]")
_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])\s*(?:([+-])(\d\d?)(?::?(\d\d))?)?")
# The last word of a title says what it holds, unless it is one of these.
_FILLERS = frozenset(["id", "name", "no", "nr", "num", "number", "code", "string", "text", "value"])
# With one of these before it, that is still not the field.
_ABOUT = frozenset(
    [
        "count",
        "total",
        "type",
        "class",
        "free",
        "max",
        "min",
        "travel",
        "journey",
        "delay",
        "has",
        "is",
    ]
)
_MEASURE_OF = {free: measure for measure, free in FREE_FLOWS.items()} | {m: m for m in MEASURES}
_HAVE_ALTERNATIVES = ("plate", "camera", "time", *MEASURES)
_CLOCK_PARTS = (
    "hour hours hr hh 时 小时",
    "minute minutes min mins 分 分钟",
    "second seconds sec ss 秒",
)
_DATE_PARTS = ("year yyyy 年", "month 月", "day dayofmonth dd 日")


@dataclass
class Match:
    """Each field's place among the titles, and fields that have one value for every row."""

    places: dict[str, int] = field(default_factory=dict)
    constants: dict[str, object] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    # The fields that the user named, those told by one word alone, and the titles left over.
    named: set[str] = field(default_factory=set)
    guessed: set[str] = field(default_factory=set)
    spare: list[str] = field(default_factory=list)

    def item(self, values: Sequence[Any]) -> Item:
        item = {name: text_of(values[at]) for name, at in self.places.items()} | self.constants
        for name in self.split:
            item[name] = joined(*(item.pop(part) for part in parts_of(name, {*item})))
        return item

    @cached_property
    def split(self) -> list[str]:
        """The fields that have several parts. Ask only once the match is done."""
        present = {*self.places, *self.constants}
        return [name for name in self.places if PART.format(name, 1) in present]

    def take(self, name: str, place: int | None) -> None:
        if place is not None and name not in self.places and place not in self.places.values():
            self.places[name] = place

    def join(self, name: str, places: Sequence[int]) -> None:
        self.drop(name)
        self.places |= {PART.format(name, n) if n else name: at for n, at in enumerate(places)}

    def drop(self, name: str) -> None:
        self.places = {f: at for f, at in self.places.items() if re.split("[+~]", f)[0] != name}


@lru_cache(1 << 14)
def _spellings(title: str) -> tuple[str, str, str]:
    text = unicodedata.normalize("NFKC", title)
    whole = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).strip().lower()
    return whole, re.sub(r"[\W_]+", "", whole), re.sub(r"[\W_]+", "", _SUFFIX.sub("", whole))


def words(title: str) -> str:
    return _spellings(title[:_LONGEST_TITLE])[0]


def _squeezed(title: str) -> str:
    """Drop the letter case, the spaces and the signs."""
    return _spellings(title[:_LONGEST_TITLE])[1]


def key(title: str) -> str:
    """Drop a unit or a remark in brackets too."""
    return _spellings(title[:_LONGEST_TITLE])[2]


@lru_cache(256)
def _ranks(names: str) -> dict[str, int]:
    return {name: rank for rank, name in enumerate(dict.fromkeys(names.split()))}


def utc_offset_in(title: str) -> int | None:
    """In minutes."""
    if not (zone := _UTC.search(words(title))):
        return None
    sign, hours, minutes = zone.groups("0")
    return (60 * int(hours) + int(minutes)) * (-1 if sign == "-" else 1)


class _Titles:
    def __init__(self, titles: Sequence[str], ignored: Collection[str]) -> None:
        self.all = titles
        self.exact = {title: place for place, title in reversed(list(enumerate(titles)))}
        self._whole = {_squeezed(title): place for title, place in self.exact.items()}
        self._whole.pop("", None)
        self.usable = sorted(set(self.exact.values()) - set(map(self.find, ignored)))
        self._by_key: dict[str, list[int]] = {}
        for place in self.usable:
            for spelling in {_squeezed(titles[place]), key(titles[place])}:
                self._by_key.setdefault(spelling, []).append(place)

    def find(self, title: str) -> int | None:
        """Find a title that the user gave. A number is a place, and no title."""
        return (
            None if title.isdecimal() else self.exact.get(title, self._whole.get(_squeezed(title)))
        )

    def fitting(self, names: str) -> list[int]:
        """Return the places of some usual names. Of each, one with a remark or unit comes last."""
        if (ranks := _ranks(names)).keys().isdisjoint(self._by_key.keys()):
            return []
        return [
            place
            for name in sorted(ranks.keys() & self._by_key.keys(), key=ranks.__getitem__)
            for place in sorted(self._by_key[name], key=lambda at: _squeezed(self.all[at]) != name)
        ]

    def first_of(self, names: str) -> int | None:
        return next(iter(self.fitting(names)), None)


def match(
    kind: Kind,
    titles: Sequence[str],
    chosen: Mapping[str, Sequence[str]] = {},
    ignored: Collection[str] = (),
    numbered: Mapping[str, Sequence[int]] = {},
    unguessed: Collection[str] = (),
) -> Match:
    """The user's numbers go first, then the user's titles, our own, and the usual other names."""
    found, listed = Match(), _Titles(titles, ignored)
    for name, places in numbered.items():
        found.join(name, places)
    for name, choices in chosen.items():
        for title in (title for title in choices if not title.startswith(":")):
            found.take(name, listed.find(title))
            parts = [at for part in title.split("+") if (at := listed.find(part)) is not None]
            if name not in found.places and len(parts) == title.count("+") + 1 > 1:
                found.join(name, parts)
    found.named = found.places.keys() & kind.names.keys()
    for name in (*kind.names, *MARKS):
        if (at := listed.exact.get(name)) in listed.usable:
            found.take(name, at)
    # A status under our own name is not displaced by an index under another.
    passed_over = "index" * ("status" in found.places and not kind.missing(found.places))
    for name, others in kind.names.items():
        for place in listed.fitting(f"{_squeezed(name)} {others}") * (name != passed_over):
            found.take(name, place)
    if kind.time and kind.time not in found.places:
        _join_clock(found, listed, kind.time)
    if kind.time and "date" not in found.named:
        _join_date(found, listed)
    for name in kind.missing(found.places):
        if name in kind.words and name not in chosen and name not in unguessed:
            _guess(found, listed, name, kind.words[name].split())
    if kind is CONGESTION:
        _settle_measures(found, titles)
    for name in [n for n in _HAVE_ALTERNATIVES if n in found.places and n not in found.named]:
        found.take(ALTERNATIVE.format(name), _alternative(found, listed, name, kind.names[name]))
    found.titles = {name: titles[at] for name, at in found.places.items()}
    found.constants |= _constants(kind, found.titles)
    taken = {at for name, at in found.places.items() if "~" not in name}
    found.spare = [title for at, title in enumerate(titles) if title and at not in taken]
    return found


def _join_clock(found: Match, listed: _Titles, name: str) -> None:
    hour, minute, second = map(listed.first_of, _CLOCK_PARTS)
    if hour is not None and minute is not None:
        found.join(name, [hour, minute] if second is None else [hour, minute, second])
    elif hour is not None:
        found.join(name, [hour])
        found.constants[PART.format(name, 1)] = "0"


def _join_date(found: Match, listed: _Titles) -> None:
    parts = [at for at in map(listed.first_of, _DATE_PARTS) if at is not None]
    if len(parts) == len(_DATE_PARTS) and found.places.get("date") in (None, parts[-1]):
        found.join("date", parts)


@lru_cache(4096)
def _subject(title: str) -> str:
    """That of "camera time" is the time, and that of "time zone" the zone."""
    spelt = re.findall(r"[^\W_]+", _SUFFIX.sub("", words(title)))
    telling = (word for word in reversed(spelt) if word not in _FILLERS)
    return next(telling, "") if _ABOUT.isdisjoint(spelt) else ""


def _guess(found: Match, listed: _Titles, name: str, own: Collection[str]) -> None:
    """Take the one title that ends in a word for the field."""
    fitting = [at for at in listed.usable if _subject(listed.all[at][:_LONGEST_TITLE]) in own]
    fitting = [at for at in fitting if at not in found.places.values()]
    if len(fitting) == 1:
        found.take(name, fitting[0])
        found.guessed.add(name)


def _settle_measures(found: Match, titles: Sequence[str]) -> None:
    """Tell what `free_flow` is the free flow of, and let a named measure displace guessed ones."""
    if (place := found.places.get("free_flow")) is not None:
        free = FREE_FLOWS.get(measure_in(words(titles[place])) or "")
        if free and (free not in found.places or "free_flow" in found.named):
            found.places[free] = found.places.pop("free_flow")
            found.named = {free if name == "free_flow" else name for name in found.named}
    named = {_MEASURE_OF[name] for name in found.named & _MEASURE_OF.keys()}
    if "free_flow" in found.named and not named & FREE_FLOWS.keys():
        named |= FREE_FLOWS.keys()
    if named & found.places.keys():
        for name in set(MEASURES) - named:
            found.drop(name)


def _alternative(found: Match, listed: _Titles, name: str, others: str) -> int | None:
    """Return a column whose title is as good as that of the one taken."""
    own = listed.all[found.places[name]]
    for rank in f"{_squeezed(name)} {others}".split("|"):
        if not {key(own), _squeezed(own)}.isdisjoint(rank.split()):
            return next(
                (at for at in listed.fitting(rank) if at not in found.places.values()), None
            )
    return None


def _constants(kind: Kind, titles: Mapping[str, str]) -> dict[str, object]:
    constants: dict[str, object] = {}
    for name, title in titles.items():
        plain, mark, _ = name.partition("~")
        if plain in (kind.time, "date") and (offset := utc_offset_in(title)) is not None:
            constants[UTC_OFFSET + mark] = offset
        if plain in _AMOUNTS and (unit := unit_ending(words(title))):
            constants[UNIT.format(plain) + mark] = unit.size
        if name == "status" and title in ("trafficStatus", "trafficStatusValue"):
            constants[SCALES] = DATEX
    return constants
