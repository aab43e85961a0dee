"""The settings that say how input is to be read."""

import codecs
import re
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import Field, StringConstraints, field_validator

from mfdstream.config.feed import Feed, require_one_list
from mfdstream.config.index_scales import index_scale
from mfdstream.config.kinds import KINDS, Kind
from mfdstream.config.sections import Section

DateOrder = Literal["dmy", "mdy", "ymd"]
_Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
_Status = Literal["free", "slow", "congested", "heavy", "unknown"]


def pattern_in(placeholder: str) -> str | None:
    """A placeholder between slashes is a regular expression."""
    return found[1] if (found := re.fullmatch("/(.+)/", placeholder)) else None


class InputChoices(Section):
    columns: dict[str, _Text] = {}  # noqa: RUF012
    ignore_columns: tuple[_Text, ...] = ()
    index_scale: str | None = None
    statuses: dict[_Text, _Status] = {}  # noqa: RUF012
    feeds: dict[_Text, Feed] = {}  # noqa: RUF012
    encoding: str | None = None
    separator: str | None = None
    date_order: DateOrder | None = None
    time_format: str | None = None
    decimal: Literal["point", "comma"] | None = None
    placeholders: tuple[_Text, ...] = ()
    min_confidence: float = Field(0, ge=0, le=100)
    merge_o_and_0: bool = False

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
