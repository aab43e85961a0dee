"""The settings that say how input is to be read."""

import codecs
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from mfdstream.config.kinds import CONGESTION, KINDS, READS, Kind
from mfdstream.config.sections import Section

DateOrder = Literal["dmy", "mdy", "ymd"]
_Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
_Path = Annotated[str, Field(pattern=r"^([^.\[\]]*(\[\d*\])*\.)*[^.\[\]]+(\[\d*\])*$")]
_Status = Literal["free", "slow", "congested", "heavy", "unknown"]


class Feed(Section):
    """Where the fields are in some JSON or XML. `only` has values that a record must hold."""

    plate: _Path | None = None
    camera: _Path | None = None
    confidence: _Path | None = None
    segment: _Path | None = None
    index: _Path | None = None
    status: _Path | None = None
    speed: _Path | None = None
    travel_time: _Path | None = None
    free_flow: _Path | None = None
    time: _Path | None = None
    date: _Path | None = None
    only: dict[_Path, str | bool] = {}  # noqa: RUF012

    @property
    def kind(self) -> Kind:
        return READS if self.plate else CONGESTION

    @property
    def paths(self) -> dict[str, str]:
        return self.model_dump(exclude={"only"}, exclude_none=True)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not (self.plate or self.index or self.status or self.speed or self.travel_time):
            raise ValueError("a feed needs a plate, or an index, status, speed or travel_time")
        if strays := sorted(self.paths.keys() - self.kind.names.keys()):
            raise ValueError(f"a feed of {self.kind.name} has no {strays[0]}")
        if (self.speed or self.travel_time) and not self.free_flow:
            raise ValueError("a speed or a travel time needs its free_flow")
        lists = [
            path[: path.rfind("[]") + 2]
            for path in (*self.paths.values(), *self.only)
            if "[]" in path
        ]
        if not all(max(lists, key=len).startswith(path) for path in lists):
            raise ValueError("the paths go through different lists; [0] takes a list's first item")
        return self


class InputChoices(Section):
    columns: dict[str, _Text] = {}  # noqa: RUF012
    statuses: dict[_Text, _Status] = {}  # noqa: RUF012
    feeds: dict[_Text, Feed] = {}  # noqa: RUF012
    encoding: str | None = None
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

    @field_validator("placeholders", mode="before")
    @classmethod
    def _between_commas(cls, given: object) -> object:
        return given.split(",") if isinstance(given, str) else given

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
