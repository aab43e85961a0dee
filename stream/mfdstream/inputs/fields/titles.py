"""Find the fields among the titles of columns, or the keys of an object."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from mfdstream.config.kinds import CONGESTION, Kind
from mfdstream.inputs.fields import units
from mfdstream.inputs.fields.columns import PART
from mfdstream.inputs.fields.title_words import key, squeezed, utc_offset_in, words

# What a title says of its values is passed on in fields of these names.
UTC_OFFSET = "utc_offset_minutes"
UNIT = "{}_unit"
# `send` marks its samples so, since the worker's own scales must not be applied to them again.
SCALES, STANDARD = "scales", "standard"
# Another column that could be a field is passed on too, so that their values can be compared.
RIVAL = "{}~"

MEASURES = ("index", "status", "travel_time", "speed")
FREE_FLOWS = {"travel_time": "free_flow_seconds", "speed": "free_flow_speed"}
_MEASURE_OF = {free: measure for measure, free in FREE_FLOWS.items()} | {m: m for m in MEASURES}
_HAVE_RIVALS = ("plate", "camera", "time", *MEASURES)
_CLOCK_PARTS = (
    "hour hours hr hh 时 小时",
    "minute minutes min mins 分 分钟",
    "second seconds sec ss 秒",
)
_DATE_PARTS = ("year yyyy 年", "month 月", "day dayofmonth dd 日")


class ColumnChoices(NamedTuple):
    """The user's titles for some fields, and the titles to pass over."""

    chosen: Mapping[str, Sequence[str]]
    ignored: Collection[str] = ()


@dataclass
class Match:
    """Each field's place among the titles, and fields that have one value for every row."""

    places: dict[str, int] = field(default_factory=dict)
    constants: dict[str, object] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    # The fields that the user named, and the titles that no field took.
    named: set[str] = field(default_factory=set)
    spare: list[str] = field(default_factory=list)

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


class _Titles:
    def __init__(self, titles: Sequence[str], column_choices: ColumnChoices) -> None:
        self.all = titles
        self._exact = {title: place for place, title in reversed(list(enumerate(titles)))}
        self._whole = {squeezed(title): place for title, place in self._exact.items()}
        self._whole.pop("", None)
        ignored = {self.find(title) for title in column_choices.ignored}
        self._by_key: dict[str, list[int]] = {}
        for title, place in self._exact.items():
            for spelling in {squeezed(title), key(title)} if place not in ignored else ():
                self._by_key.setdefault(spelling, []).append(place)

    def find(self, title: str) -> int | None:
        """Find a title that the user gave. A number is a place, and no title."""
        if title.isdecimal():
            return None
        return self._exact.get(title, self._whole.get(squeezed(title)))

    def fitting(self, name: str) -> list[int]:
        """Return the places of a usual name. One with a remark or a unit comes last."""
        places = self._by_key.get(name, [])
        return sorted(places, key=lambda at: squeezed(self.all[at]) != name)

    def first_of(self, names: str) -> int | None:
        return next((at for name in names.split() for at in self.fitting(name)), None)


def match(
    kind: Kind,
    titles: Sequence[str],
    column_choices: ColumnChoices,
    numbered: Mapping[str, Sequence[int]] = {},
) -> Match:
    """The user's numbers go first, then the user's titles, our own, and the usual other names."""
    found, listed = Match(), _Titles(titles, column_choices)
    for name, places in numbered.items():
        found.join(name, places)
    for name, choices in column_choices.chosen.items():
        for title in choices:
            found.take(name, listed.find(title))
            parts = [at for part in title.split("+") if (at := listed.find(part)) is not None]
            if name not in found.places and len(parts) == title.count("+") + 1 > 1:
                found.join(name, parts)
    found.named = found.places.keys() & kind.names.keys()
    for name in kind.names:
        found.take(
            name, next((at for at in listed.fitting(squeezed(name)) if titles[at] == name), None)
        )
    # A status under our own name is not displaced by an index under another.
    passed_over = (
        "index"
        if kind is CONGESTION and "status" in found.places and not kind.missing(found.places)
        else ""
    )
    for name, others in kind.names.items():
        for other in () if name == passed_over else (squeezed(name), *others.split()):
            for place in listed.fitting(other):
                found.take(name, place)
    if kind.time and kind.time not in found.places:
        _join_clock(found, listed, kind.time)
    if kind.time and "date" not in found.named:
        _join_date(found, listed)
    if kind is CONGESTION:
        _settle_measures(found, titles)
    for name in [n for n in _HAVE_RIVALS if n in found.places and n not in found.named]:
        found.take(RIVAL.format(name), _rival(found, listed, name, kind.names[name]))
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


def _settle_measures(found: Match, titles: Sequence[str]) -> None:
    """Tell what `free_flow` is the free flow of, and let a named measure displace guessed ones."""
    if (place := found.places.get("free_flow")) is not None:
        free = FREE_FLOWS.get(units.measure_in(titles[place]) or "")
        if free and (free not in found.places or "free_flow" in found.named):
            found.places[free] = found.places.pop("free_flow")
            found.named |= {free} if "free_flow" in found.named else set()
            found.named.discard("free_flow")
    named = {_MEASURE_OF[name] for name in found.named & _MEASURE_OF.keys()}
    if "free_flow" in found.named and not named & FREE_FLOWS.keys():
        named |= FREE_FLOWS.keys()
    if named & found.places.keys():
        for name in set(MEASURES) - named:
            found.drop(name)


def _rival(found: Match, listed: _Titles, name: str, others: str) -> int | None:
    """Return a column whose title is as good as that of the one taken."""
    own = listed.all[found.places[name]]
    for rank in f"{squeezed(name)} {others}".split("|"):
        if not {key(own), squeezed(own)}.isdisjoint(rank.split()):
            places = (at for other in rank.split() for at in listed.fitting(other))
            return next((at for at in places if at not in found.places.values()), None)
    return None


def _constants(kind: Kind, titles: Mapping[str, str]) -> dict[str, object]:
    constants: dict[str, object] = {}
    for name, title in titles.items():
        plain, mark, _ = name.partition("~")
        if plain in (kind.time, "date") and (offset := utc_offset_in(title)) is not None:
            constants[UTC_OFFSET + mark] = offset
        if plain in (*FREE_FLOWS, *FREE_FLOWS.values(), "free_flow") and (
            unit := units.unit_ending(words(title))
        ):
            constants[UNIT.format(plain) + mark] = unit.size
    return constants
