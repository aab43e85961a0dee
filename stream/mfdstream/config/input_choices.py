"""The settings that say how input is to be read."""

import codecs
import math
import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StringConstraints, field_validator, model_validator

from mfdstream.config.kinds import CONGESTION, KINDS, READS, Kind
from mfdstream.config.sections import INPUT, Flag, Section
from mfdvd.paper.delay import HIGHEST_INDEX
from mfdvd.timebase import Floats

Scale = Callable[[Floats], Floats]


def _of_speed_lost(share: Floats) -> Floats:
    return np.where(share <= 1, 1 / np.maximum(1 - share, 1 / HIGHEST_INDEX), np.nan)


_SHARES: dict[str, Scale] = {
    "time": lambda share: share,
    "extra-time": lambda share: 1 + share,
    "speed": lambda share: np.divide(1, share, out=np.zeros_like(share), where=share > 0),
    "lost-speed": _of_speed_lost,
}


@lru_cache(8)
def index_scale(name: str) -> Scale:
    """Return what turns a feed's numbers, of 0 or more, into indices. Raises `ValueError`."""
    if of_share := _SHARES.get(name.removesuffix("-percent")):
        return lambda numbers: of_share(numbers / (100 if name.endswith("-percent") else 1))
    try:
        points = sorted(tuple(map(float, point.split("="))) for point in name.split(","))
        given, indices = zip(*points, strict=True)
    except ValueError:
        given = indices = ()
    rising = all(low < high for low, high in pairwise(given))
    if len(given) < 2 or not rising or min(indices) < 1 or not math.isfinite(sum(given + indices)):
        raise ValueError(
            f"must be one of {', '.join(_SHARES)}, with -percent after it for hundredths; "
            "or pairs of the feed's number and its index, as in 0=1,4=1.5,10=4"
        )
    return lambda numbers: np.interp(numbers, given, indices)


_Path = Annotated[str, Field(pattern=r"^([^.\[\]]*(\[\d*\])*\.)*[^.\[\]]+(\[\d*\])*$")]
_Paths = Annotated[
    tuple[_Path, ...], BeforeValidator(lambda given: given if type(given) is list else [given])
]


class Feed(Section):
    """Of a field's several paths, the first that has a value counts, and then its `defaults`.

    A document is of this feed only if it `needs` no path that it lacks. `only` has values that a
    record must hold.
    """

    plate: _Paths = ()
    camera: _Paths = ()
    confidence: _Paths = ()
    event_id: _Paths = ()
    segment: _Paths = ()
    index: _Paths = ()
    status: _Paths = ()
    speed: _Paths = ()
    travel_time: _Paths = ()
    free_flow: _Paths = ()
    time: _Paths = ()
    date: _Paths = ()
    needs: _Paths = ()
    only: dict[_Path, str | bool] = {}  # noqa: RUF012
    defaults: dict[str, str] = {}  # noqa: RUF012

    @property
    def kind(self) -> Kind:
        return READS if self.plate else CONGESTION

    @cached_property
    def paths(self) -> dict[str, tuple[str, ...]]:
        return {f: paths for f, paths in self if type(paths) is tuple and paths and f != "needs"}

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not (self.plate or self.index or self.status or self.speed or self.travel_time):
            raise ValueError("a feed needs a plate, or an index, status, speed or travel_time")
        if strays := sorted({*self.paths, *self.defaults} - self.kind.names.keys()):
            raise ValueError(f"a feed of {self.kind.name} has no {strays[0]}")
        require_one_list([*self.only, *(path for paths in self.paths.values() for path in paths)])
        return self


def lists_on(paths: Iterable[str]) -> list[str]:
    """Return the innermost list of each path that goes through one."""
    return [path[: path.rfind("[]") + 2] for path in paths if "[]" in path]


def require_one_list(paths: list[str]) -> None:
    """Raises `ValueError` unless the lists that these paths go through lie inside one another."""
    lists = lists_on(paths)
    if not all(max(lists, key=len).startswith(path) for path in lists):
        raise ValueError("the paths go through different lists; [0] takes a list's first item")


DateOrder = Literal["dmy", "mdy", "ymd"]
_Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
_Status = Literal["free", "slow", "congested", "heavy", "unknown"]
_BY_FILE = "by the file"


def pattern_in(placeholder: str) -> str | None:
    """A placeholder between slashes is a regular expression."""
    return found[1] if (found := re.fullmatch("/(.+)/", placeholder)) else None


class InputChoices(Section):
    columns: Annotated[
        dict[str, _Text],
        Flag(
            INPUT,
            "Where a field is: plate=VRM, reads.time=3, plate=car.tag, segment=road+direction",
            "FIELD=TITLE",
            "--column",
        ),
    ] = {}  # noqa: RUF012
    ignore_columns: Annotated[
        tuple[_Text, ...],
        Flag(INPUT, "A column that is not what its title suggests", "TITLE", "--ignore-column"),
    ] = ()
    index_scale: Annotated[
        str | None,
        Flag(
            INPUT,
            "What the index measures: time, extra-time, speed or lost-speed, each also with "
            "-percent; or pairs such as 0=1,10=4",
            "SCALE",
            otherwise="time",
        ),
    ] = None
    statuses: Annotated[
        dict[_Text, _Status],
        Flag(
            INPUT,
            "What a word or code means: free, slow, congested, heavy or unknown",
            "WORD=STATUS",
            "--status",
        ),
    ] = {}  # noqa: RUF012
    feeds: dict[_Text, Feed] = {}  # noqa: RUF012
    encoding: Annotated[
        str | None, Flag(INPUT, "A code page, such as cp1251", "NAME", otherwise=_BY_FILE)
    ] = None
    separator: Annotated[
        str | None, Flag(INPUT, "What parts the cells", "CHARACTER", otherwise=_BY_FILE)
    ] = None
    date_order: Annotated[
        DateOrder | None, Flag(INPUT, "For dates like 03/04/2026", otherwise=_BY_FILE)
    ] = None
    time_format: Annotated[
        str | None, Flag(INPUT, "An unusual form of time, in strptime's codes", "FORMAT")
    ] = None
    decimal: Annotated[
        Literal["point", "comma"] | None, Flag(INPUT, "For numbers like 1,234", otherwise=_BY_FILE)
    ] = None
    placeholders: Annotated[
        tuple[_Text, ...],
        Flag(INPUT, "A plate that is no vehicle, or a /pattern/ of them", "TEXT", "--placeholder"),
    ] = ()
    min_confidence: Annotated[
        float, Flag(INPUT, "Drop reads that are less sure than this", "0..1")
    ] = Field(0, ge=0, le=100)
    merge_o_and_0: Annotated[
        bool,
        Flag(INPUT, "In plates, count O and 0 as one", name="--merge-o-and-0/--no-merge-o-and-0"),
    ] = False

    def titles_for(self, kind: Kind) -> dict[str, list[str]]:
        """Return the user's titles by field. One given for this kind alone comes first."""
        keys = {field: (f"{kind.name}.{field}", field) for field in kind.names}
        titles = {f: [self.columns[k] for k in keys[f] if k in self.columns] for f in keys}
        return {field: given for field, given in titles.items() if given}

    @field_validator("columns", mode="before")
    @classmethod
    def _known_fields(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        flat: dict[str, object] = {}
        for name, value in given.items():  # TOML takes the dot in reads.time for a table.
            inner = value.items() if isinstance(value, dict) else [("", value)]
            flat |= {f"{name}.{field}".rstrip("."): title for field, title in inner}
        for name in flat:
            prefix, _, field = name.rpartition(".")
            kinds = [kind for kind in KINDS.values() if prefix in ("", kind.name)]
            fields = list(dict.fromkeys(f for kind in kinds or KINDS.values() for f in kind.names))
            if not kinds or field not in fields:
                raise ValueError(f"there is no field {name!r}; try {', '.join(fields)}")
        return flat

    @field_validator("columns")
    @classmethod
    def _paths_fit_together(cls, columns: dict[str, str]) -> dict[str, str]:
        for kind in KINDS.values():
            own = {*kind.names, *(f"{kind.name}.{field}" for field in kind.names)}
            require_one_list([title for field, title in columns.items() if field in own])
        return columns

    @field_validator("placeholders", "ignore_columns", mode="before")
    @classmethod
    def _between_commas(cls, given: object) -> object:
        return re.findall(r"\s*/.+?/(?=,|$)|[^,]+", given) if isinstance(given, str) else given

    @field_validator("placeholders")
    @classmethod
    def _sound_patterns(cls, placeholders: tuple[str, ...]) -> tuple[str, ...]:
        for pattern in filter(None, map(pattern_in, placeholders)):
            import pyarrow.compute as pc

            try:
                pc.match_substring_regex("", pattern)
            except ValueError:
                raise ValueError(f"/{pattern}/ is not a regular expression") from None
        return placeholders

    @field_validator("index_scale")
    @classmethod
    def _known_scale(cls, name: str) -> str:
        index_scale(name)
        return name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, given: str) -> str:
        mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if re.fullmatch(r"\\x[0-9a-fA-F]{2}", mark):
            mark = chr(int(mark[2:], 16))
        if len(mark) != 1 or mark in '"\r\n\0':
            raise ValueError(r"must be one character other than a quote, or tab, space or \x1f")
        return mark

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            "a".encode(name)
        except LookupError:
            raise ValueError(f"{name!r} is not an encoding like gb18030 or cp1251") from None
        return codecs.lookup(name).name

    @field_validator("time_format")
    @classmethod
    def _tells_the_time(cls, form: str) -> str:
        moment = datetime(2026, 3, 14, 15, 9, tzinfo=UTC)
        try:
            read_back = datetime.strptime(moment.strftime(form), form).replace(tzinfo=UTC)
        except Exception:  # A repeated directive fails inside the regex compiler.
            read_back = None
        if read_back != moment:
            raise ValueError("must hold a date, an hour and a minute, as in %d.%m.%Y %Hh%M")
        return form

    @field_validator("min_confidence")
    @classmethod
    def _as_share(cls, floor: float) -> float:
        return floor / 100 if floor > 1 else floor
