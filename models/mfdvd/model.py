"""The model file: JSON that holds one curve for each window length."""

import codecs
import math
from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from mfdvd.curve import critical_volume

SCHEMA = 1
# The most cameras, and the most segments, that one site may have.
MOST_NAMES = 100_000
MOST_BYTES = 16 << 20
# Lets a stated V* be a rounded one.
_PEAK_TOLERANCE = 0.005

_Name = Annotated[str, Field(min_length=1, max_length=200)]
_Positive = Annotated[float, Field(ge=1e-12, le=1e12)]


class ModelError(ValueError):
    """The model is not valid. The text says why."""


class _Part(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class _Columns(_Part):
    """Lists that hold one entry for each name."""

    names: list[_Name] = Field(min_length=1, max_length=MOST_NAMES)

    @model_validator(mode="after")
    def _one_for_each_name(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError("a name is there twice")
        for field, column in self:
            if column is not None and len(column) != len(self.names):
                raise ValueError(f"{field} must have one entry for each name")
        return self


class CameraSet(_Columns):
    """C. A camera is silent once it has missed more than `patience` reads, at its usual share."""

    shares: list[_Positive] | None = None
    patience: list[_Positive] | None = None

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.shares is None) != (self.patience is None):
            raise ValueError("shares and patience go together")
        return self


class SegmentSet(_Columns):
    """How each segment's slowdown follows the region's, and how much of the time it reports."""

    base: list[Annotated[float, Field(ge=-1e12, le=1e12)]]
    gain: list[_Positive]
    presence: list[_Positive]


class CriticalLoad(_Part):
    """Where traffic flows best. The load is a window's `flow` times its `delay`."""

    flow: Literal["reads", "volume"]
    delay: Literal["slowdown", "delay"]
    critical_load: _Positive
    critical_delay: _Positive
    low: _Positive | None = None
    high: _Positive | None = None
    highest_load: _Positive
    # The fitted cubic of a window's flow against saturation, highest power first.
    shape: Annotated[list[float], Field(min_length=3, max_length=3)] | None = None

    @property
    def extrapolated(self) -> bool:
        """Whether the history stops short of showing the flow past its peak."""
        return self.high is None or self.high > self.highest_load


class Curve(_Part):
    """G for one window length, and how well it fitted."""

    a: float
    b: float
    c: float
    critical_volume: float | None = None
    critical_volume_low: _Positive | None = None
    critical_volume_high: _Positive | None = None
    tau0: list[float | None] | None = None
    r2: float | None = None
    placebo_r2: float | None = None
    rmse: float | None = None
    smape: float | None = None
    samples: int | None = None
    highest_volume: float | None = None
    thinning: Annotated[float, Field(ge=0, le=3)] | None = None
    load: CriticalLoad | None = None

    @property
    def volume_extrapolated(self) -> bool:
        return round(self.critical_volume or 0, 3) > (self.highest_volume or math.inf)

    @property
    def extrapolated(self) -> bool:
        """Whether V* or the critical load lies beyond all that the history showed."""
        return self.volume_extrapolated or (self.load is not None and self.load.extrapolated)

    @model_validator(mode="after")
    def _settle_peak(self) -> Self:
        peak = critical_volume(self.a, self.b, self.c)
        stated = self.critical_volume
        if "critical_volume" not in self.model_fields_set:
            self.critical_volume = peak
        elif stated is not None and peak is None:
            raise ValueError(f"critical_volume is {stated:g}, but a, b and c give no peak")
        elif stated is not None and not math.isclose(stated, peak or 0, rel_tol=_PEAK_TOLERANCE):
            raise ValueError(f"critical_volume is {stated:g}, but a, b and c peak at {peak:g}")
        low, high = self.critical_volume_low or 0, self.critical_volume_high or math.inf
        if self.critical_volume is not None and not low <= self.critical_volume <= high:
            raise ValueError("critical_volume lies outside its own interval")
        return self


class Model(_Part):
    schema_: int = Field(alias="schema")
    version: _Name
    region: _Name
    method: str | None = None
    timezone: str | None = None
    mean_day: bool | None = None
    periods: list[int] | None = None
    days: list[str] | None = None
    windows: dict[str, Curve] = Field(min_length=1)
    cameras: CameraSet | None = None
    segments: SegmentSet | None = None

    @model_validator(mode="after")
    def _slowdown_has_segments(self) -> Self:
        loads = [curve.load for curve in self.windows.values() if curve.load]
        if self.segments is None and any(load.delay == "slowdown" for load in loads):
            raise ValueError("a load that rests on the slowdown needs the segments")
        return self

    @field_validator("schema_")
    @classmethod
    def _known_schema(cls, schema: int) -> int:
        if schema != SCHEMA:
            raise ValueError(f"this release reads schema {SCHEMA}, not {schema}")
        return schema

    @field_validator("windows")
    @classmethod
    def _whole_minutes(cls, windows: dict[str, Curve]) -> dict[str, Curve]:
        if not all(key.isascii() and key.isdigit() and key[0] != "0" for key in windows):
            raise ValueError('each key must be a window length in whole minutes, such as "60"')
        return windows

    @classmethod
    def parse(cls, text: bytes) -> "Model":
        """Raises `ModelError`."""
        if len(text) > MOST_BYTES:
            raise ModelError(f"larger than {MOST_BYTES >> 20} MiB")
        try:
            document: Any = orjson.loads(text.removeprefix(codecs.BOM_UTF8))
        except orjson.JSONDecodeError as error:
            raise ModelError(f"not JSON in UTF-8 (line {error.lineno}: {error.msg})") from None
        if not isinstance(document, dict):
            raise ModelError("not a JSON object")
        if type(schema := document.get("schema")) is int and schema > SCHEMA:
            raise ModelError(f"this release reads schema {SCHEMA}, not {schema}; upgrade mfdstream")
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            raise ModelError(explain(error)) from None

    def dump(self, *, compact: bool = False) -> bytes:
        document = self.model_dump(by_alias=True, exclude_unset=True)
        layout = 0 if compact else orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
        return orjson.dumps(document, option=layout)

    def curve(self, window_minutes: int) -> Curve | None:
        return self.windows.get(str(window_minutes))


def explain(error: ValidationError) -> str:
    """Say on one line what is wrong and where, without quoting the input."""
    problems = []
    causes = [cause for cause in error.errors() if cause["type"] != "default_factory_not_called"]
    for problem in causes[:5]:
        place = ".".join(map(str, problem["loc"]))
        reason = problem["msg"].removeprefix("Value error, ")
        problems.append(f"{place}: {reason}" if place else reason)
    return "; ".join(problems)
