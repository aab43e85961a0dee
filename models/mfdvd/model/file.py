"""The model file: JSON that holds one curve for each window length."""

import codecs
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import orjson
from pydantic import (
    Field,
    Strict,
    ValidationError,
    field_validator,
    model_validator,
)

from mfdvd.model.curves import Curve, Gating, UsualFlow
from mfdvd.model.days import Calendar, Forecasting, UsualRoads
from mfdvd.model.fields import Name, Section, Share
from mfdvd.model.migration import migrated
from mfdvd.model.sensors import Agreement, CameraSet, FreeFlow, Journeys, Scale, SegmentSet

SCHEMA = 1
MOST_BYTES = 16 << 20
CongestionKind = Literal["index", "status", "mixed"]
Verdict = Literal["ready", "provisional", "not_ready"]


class ModelError(ValueError):
    """The model is not valid. The text says why."""


class Model(Section):
    schema_: int = Field(alias="schema")
    version: Name
    region: Name
    method: str | None = None
    verdict: Verdict | None = None
    # Its sensors are too few, or too bunched, to stand for the region.
    few_sensors: bool | None = None
    # It was fitted on the plates of `mfdstream simulate`.
    simulated: bool | None = None
    timezone: str | None = None
    mean_day: bool | None = None
    periods: list[int] | None = None
    days: list[str] | None = None
    windows: dict[str, Curve] = Field(min_length=1)
    cameras: CameraSet | None = None
    segments: SegmentSet | None = None
    congestion: CongestionKind | None = None
    scale: Scale | None = None
    journeys: Journeys | None = None
    agreement: Agreement | None = None
    free_flow: FreeFlow | None = None
    usual_flow: UsualFlow | None = None
    # The share of the region's reads that came from cameras outside the camera set.
    outside_share: Share | None = None
    # The shares of the history's samples that lay far below 1, and above 10.
    off_scale: Annotated[tuple[Share, Share], Strict(False)] | None = None
    calendar: Calendar | None = None
    # By window length, as `windows` is.
    forecasting: dict[str, Forecasting] | None = None
    usual_roads: UsualRoads | None = None
    gating: Gating | None = None

    @model_validator(mode="after")
    def _slowdown_has_segments(self) -> Self:
        loads = [curve.load for curve in self.windows.values() if curve.load]
        if not (self.segments or self.journeys) and any(load.delay != "delay" for load in loads):
            raise ValueError("a load that rests on the slowdown needs the segments, or journeys")
        return self

    @model_validator(mode="after")
    def _journeys_have_cameras(self) -> Self:
        if self.journeys:
            if not (self.cameras and self.cameras.peak):
                raise ValueError("journeys need the cameras, with their peaks")
            self.journeys.require_cameras(len(self.cameras.names))
            if self.agreement:
                self.agreement.require_cameras(len(self.cameras.names))
        return self

    @model_validator(mode="after")
    def _usual_days_have_a_calendar(self) -> Self:
        if (self.forecasting or self.usual_roads) and not self.calendar:
            raise ValueError("forecasting and usual_roads need the calendar")
        if self.usual_roads:
            self.usual_roads.require_pairs(len(self.journeys.pairs) if self.journeys else 0)
        return self

    @model_validator(mode="after")
    def _local_times_have_a_zone(self) -> Self:
        if self.usual_flow or self.calendar:
            try:
                ZoneInfo(self.timezone or "")
            except (ValueError, ZoneInfoNotFoundError, OSError):
                raise ValueError("usual_flow and calendar need a known timezone") from None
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
            return cls.model_validate(migrated(document))
        except ValidationError as error:
            raise ModelError(explain(error)) from None

    def dump(self, *, compact: bool = False) -> bytes:
        document = self.model_dump(by_alias=True, exclude_unset=True)
        layout = 0 if compact else orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
        return orjson.dumps(document, option=layout | orjson.OPT_SERIALIZE_NUMPY)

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
