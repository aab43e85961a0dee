"""The model file: JSON that holds one curve for each window length."""

import math
from typing import Annotated, Any, Self

import orjson
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from mfdvd.curve import critical_volume

SCHEMA = 1
# Lets a stated V* be a rounded one.
_PEAK_TOLERANCE = 0.005
_UTF8_BOM = b"\xef\xbb\xbf"

_Name = Annotated[str, Field(min_length=1, max_length=200)]


class ModelError(ValueError):
    """The model is not valid. The text says why."""


class Curve(BaseModel):
    """G for one window length, and how well it fitted."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    a: float
    b: float
    c: float
    critical_volume: float | None = None
    tau0: list[float | None] | None = None
    r2: float | None = None
    rmse: float | None = None
    smape: float | None = None
    samples: int | None = None
    highest_volume: float | None = None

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
        return self


class Model(BaseModel):
    model_config = ConfigDict(strict=True)

    schema_: int = Field(alias="schema")
    version: _Name
    region: _Name
    method: str | None = None
    timezone: str | None = None
    windows: dict[str, Curve] = Field(min_length=1)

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
        try:
            document: Any = orjson.loads(text.removeprefix(_UTF8_BOM))
        except orjson.JSONDecodeError as error:
            raise ModelError(f"not JSON in UTF-8 (line {error.lineno}: {error.msg})") from None
        if not isinstance(document, dict):
            raise ModelError("not a JSON object")
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            raise ModelError(explain(error)) from None

    def dump(self) -> bytes:
        document = self.model_dump(by_alias=True, exclude_unset=True)
        return orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)

    def curve(self, window_minutes: int) -> Curve | None:
        return self.windows.get(str(window_minutes))


def explain(error: ValidationError) -> str:
    """Say on one line what is wrong and where, without quoting the input."""
    problems = []
    for problem in error.errors()[:5]:
        place = ".".join(map(str, problem["loc"]))
        reason = problem["msg"].removeprefix("Value error, ")
        problems.append(f"{place}: {reason}" if place else reason)
    return "; ".join(problems)
