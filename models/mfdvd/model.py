"""The model file: JSON that holds one curve for each window length."""

import codecs
import math
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import orjson
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    Strict,
    ValidationError,
    field_validator,
    model_validator,
)

from mfdvd.curve import critical_volume
from mfdvd.names import folded

SCHEMA = 1
# The most cameras, and the most segments, that one site may have.
MOST_NAMES = 100_000
MOST_BYTES = 16 << 20
HIGHEST_SLOWDOWN = 100.0
# Lets a stated V* be a rounded one.
_PEAK_TOLERANCE = 0.005

_Name = Annotated[str, Field(min_length=1, max_length=200)]
_Positive = Annotated[float, Field(ge=1e-12, le=1e12)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Place = Annotated[int, Field(ge=0, strict=True)]
_Count = Annotated[int, Field(ge=1, le=10**12, strict=True)]
_Seconds = Annotated[int, Field(ge=1, le=3600, strict=True)]
_Slowdown = Annotated[float, Field(ge=1, le=HIGHEST_SLOWDOWN)]

CongestionKind = Literal["index", "status", "mixed"]
# What the critical load rests on: a clear fall of flow past it on several days, a fall that is
# faint or on one day only, a history that stops short of it, or the user's word.
Basis = Literal["placed", "unconfirmed", "short", "stated"]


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

    def fold_names(self, *summed: str) -> None:
        """Names that differ only in width become one, with the first's entries or their sum."""
        if (names := list(map(folded, self.names))) == self.names:
            return
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(names):
            rows.setdefault(name, []).append(row)
        for field, column in list(self):
            if column is not None:
                merged = ([column[row] for row in same] for same in rows.values())
                setattr(self, field, [sum(v) if field in summed else v[0] for v in merged])
        self.names = list(rows)


class CameraSet(_Columns):
    """C. A camera is silent once it has missed more than `patience` reads, at its usual share."""

    shares: list[_Positive] | None = None
    patience: list[_Positive] | None = None
    # Its most reads in a minute of a usual day, and the share of its plates that are unread.
    peak: list[_Positive] | None = None
    unread: list[Annotated[float, Field(ge=0, le=0.99)]] | None = None

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.shares is None) != (self.patience is None):
            raise ValueError("shares and patience go together")
        if self.peak and not self.shares:
            raise ValueError("peak needs the shares")
        return self


class Journeys(_Part):
    """The ways that vehicles drive. A camera is its place among the camera set's names."""

    # From, to, the free-flow time in seconds, and the history's legs.
    pairs: list[Annotated[tuple[_Place, _Place, _Seconds, _Count], Strict(False)]] = Field(
        min_length=1
    )
    # Three cameras in a row, and the share of that drive's plates that the middle one reads.
    gates: list[Annotated[tuple[_Place, _Place, _Place, _Share], Strict(False)]]
    # For each camera: the weight of the legs from it, and their delay over that of all legs.
    weight: list[Annotated[float, Field(ge=0, le=1e12)]]
    gain: list[_Positive]
    # For each camera, the usual shares of what journeys/evidence.py counts.
    linked: list[_Share]
    onward: list[_Share]
    onward_linked: list[_Share]
    # The slowdown is `factor` times the journey delay to the `power`.
    factor: _Positive = 1.0
    power: Annotated[float, Field(ge=0.1, le=3)] = 1.0

    def slowdown(self, journey_delay: float) -> float:
        return min(max(self.factor * math.pow(journey_delay, self.power), 1.0), HIGHEST_SLOWDOWN)

    def require_cameras(self, count: int) -> None:
        columns = (self.weight, self.gain, self.linked, self.onward, self.onward_linked)
        if any(len(column) != count for column in columns) or not any(self.weight):
            raise ValueError("the journeys must have one entry for each camera, and some weight")
        ends = [*(pair[:2] for pair in self.pairs), *(gate[:3] for gate in self.gates)]
        if max(map(max, ends)) >= count:
            raise ValueError("the journeys name a camera that the camera set lacks")


class SegmentSet(_Columns):
    """How each segment's slowdown follows the region's, and how much of the time it reports."""

    base: list[Annotated[float, Field(ge=-1e12, le=1e12)]]
    gain: list[_Positive]
    presence: list[_Positive]
    # Its part in the traffic. Without these, all segments count alike.
    weight: list[_Positive] | None = None


class FreeFlowTable(_Columns):
    """Each segment's free-flow speed, or travel time. A unit, where known, is in m/s or seconds."""

    amounts: list[_Positive]
    units: list[_Positive | None]


class FreeFlow(_Part):
    """For a feed of speeds or travel times alone. congestion/free_flow.py applies it."""

    speed: FreeFlowTable | None = None
    travel_time: FreeFlowTable | None = None


class Scale(_Part):
    """The slowdown that a congestion sample stands for. congestion/scale.py applies it."""

    # At the indices 1, 1.75, 3, 7 and 10.
    slowdowns: Annotated[list[_Slowdown], Field(min_length=5, max_length=5)]
    # For the first and the last status, where the model was not fitted on statuses.
    free: _Slowdown
    heavy: _Slowdown


class UsualFlow(_Part):
    """The history's reads an hour at each slowdown of busy traffic. output/drift.py applies it."""

    slowdowns: list[_Positive] = Field(min_length=2, max_length=100)
    flows: list[_Positive]
    # An evening's flow over a morning's.
    evening: _Positive = 1.0

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.flows) != len(self.slowdowns) or self.slowdowns != sorted(self.slowdowns):
            raise ValueError("the slowdowns must rise, and each needs a flow")
        return self


class CriticalLoad(_Part):
    """Where traffic flows best. The load is a window's `flow` times its `delay`."""

    flow: Literal["reads", "volume"]
    # A release that knows no scale refuses "scaled_slowdown", and so cannot misread such a model.
    delay: Literal["scaled_slowdown", "slowdown", "delay"]
    critical_load: _Positive
    critical_delay: _Positive
    low: _Positive | None = None
    high: _Positive | None = None
    highest_load: _Positive
    basis: Basis | None = None
    # How far a window's load may be from proportional to its vehicles: a logarithm, at 90%.
    error: Annotated[float, Field(ge=0, le=5)] | None = None
    # The load of an evening over that of a morning with as many vehicles on the road.
    evening: Annotated[float, Field(ge=0.1, le=10)] | None = None
    # In a jam, how far the saturation moves from the load towards the slowdown alone.
    spill: Annotated[float, Field(ge=0, le=1)] | None = None
    # A window's flow against saturation: the corners of the fitted curve, and a cubic through
    # them with its highest power first.
    points: list[Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    shape: Annotated[list[float], Field(min_length=3, max_length=3)] | None = None

    @property
    def extrapolated(self) -> bool:
        """Whether the history stops short of showing the flow past its peak."""
        if self.basis:
            return self.basis in ("unconfirmed", "short")
        return self.high is None or self.high > self.highest_load

    @model_validator(mode="after")
    def _inside_its_interval(self) -> Self:
        low, high = self.low or math.inf, self.high or 0
        if self.error is not None and not low <= self.critical_load <= high:
            raise ValueError("an error needs low and high, on either side of critical_load")
        return self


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
        if self.load and self.load.basis == "stated":
            return False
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
    congestion: CongestionKind | None = None
    scale: Scale | None = None
    journeys: Journeys | None = None
    free_flow: FreeFlow | None = None
    usual_flow: UsualFlow | None = None
    # The share of the region's reads that came from cameras outside the camera set.
    outside_share: _Share | None = None
    # The shares of the history's samples that lay far below 1, and above 10.
    off_scale: Annotated[tuple[_Share, _Share], Strict(False)] | None = None

    @model_validator(mode="after")
    def _names_are_folded(self) -> Self:
        for listed in (self.cameras, self.segments):
            if listed:
                listed.fold_names("shares")
        return self

    @model_validator(mode="after")
    def _slowdown_has_segments(self) -> Self:
        loads = [curve.load for curve in self.windows.values() if curve.load]
        if not (self.segments or self.journeys) and any(load.delay != "delay" for load in loads):
            raise ValueError("a load that rests on the slowdown needs the segments, or journeys")
        unsuited = "slowdown" if self.scale or self.journeys else "scaled_slowdown"
        if any(load.delay == unsuited for load in loads):
            raise ValueError("a scale and journeys go with loads that rest on the scaled_slowdown")
        return self

    @model_validator(mode="after")
    def _journeys_have_cameras(self) -> Self:
        if self.journeys:
            if not (self.cameras and self.cameras.peak):
                raise ValueError("journeys need the cameras, with their peaks")
            self.journeys.require_cameras(len(self.cameras.names))
        return self

    @model_validator(mode="after")
    def _evening_has_zone(self) -> Self:
        if self.usual_flow or any(c.load and c.load.evening for c in self.windows.values()):
            try:
                ZoneInfo(self.timezone or "")
            except (ValueError, ZoneInfoNotFoundError, OSError):
                raise ValueError("a load with an evening factor needs a known timezone") from None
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
