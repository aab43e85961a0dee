"""Settings: a flag beats an MFDSTREAM_* variable, which beats the config file.

Each is declared once, as a field. Its variable is its name in capitals, and cli/flags.py makes its
flag from the `Flag` that it is annotated with.
"""

import os
import tomllib
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    StringConstraints,
    ValidationError,
    field_validator,
    model_validator,
)

from mfdstream.config.input_choices import InputChoices
from mfdstream.config.sections import (
    HTTP,
    INPUT,
    OPTIONS,
    SERVERS,
    TIME,
    Flag,
    PollerSettings,
    Section,
    WebAddress,
)
from mfdstream.errors import InputError
from mfdstream.text import decode
from mfdvd.fitting.options import FREE_FLOW_HOURS, PERIOD_STARTS
from mfdvd.measuring.layout import Layout, Region
from mfdvd.model import MOST_BYTES, MOST_NAMES, Model, explain
from mfdvd.names import folded
from mfdvd.output.episodes import ExtraKind
from mfdvd.timebase import MINUTE_MS, SECOND_MS

SCHEMA = 1
# Each is in every message.
MOST_GATES = 500
DEFAULT_REGION = "city"
PLATE_KEY_VARIABLE = "MFDSTREAM_PLATE_KEY"
_TABLES = ("topics", "regions", "feeds", "pollers")
_PAIRS = ("columns", "statuses", "kafka_extensions")
_MOST_TAU0_CHOICES = 200_000
_SLACK_SECONDS = 20


def _not_a_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


_Whole = Annotated[int, BeforeValidator(_not_a_truth_value)]
_CAPITALS = BeforeValidator(lambda given: str(given).upper())
_Protocol = Literal["PLAINTEXT", "SSL", "SASL_SSL", "SASL_PLAINTEXT"]
_Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"]
_KafkaName = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,200}$")]
_Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


def _folded(names: frozenset[str] | None) -> frozenset[str] | None:
    return names and frozenset(map(folded, names))


def _alerts_beside_the_ratios(others: Mapping[str, str]) -> str:
    """Two sites on one cluster, told apart by their other topics, must not share this one."""
    name = others.get("ratios", "").removesuffix("-ratios") + "-alerts"
    while name in others.values():
        name += "-alerts"
    return name


class Topics(Section):
    reads: _KafkaName = "plate-reads"
    congestion: _KafkaName = "road-congestion"
    models: _KafkaName = "mfd-models"
    ratios: _KafkaName = "mfd-ratios"
    rejects: _KafkaName = "mfd-rejects"
    alerts: _KafkaName = Field(default_factory=_alerts_beside_the_ratios)

    @property
    def inputs(self) -> tuple[str, str, str]:
        return self.reads, self.congestion, self.models

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        names = self.model_dump().values()
        if len(set(names)) < len(names):
            raise ValueError("each topic needs a name of its own")
        return self


class RegionSettings(Section):
    cameras: Annotated[frozenset[_Name], Field(min_length=1, max_length=MOST_NAMES)] | None = None
    segments: Annotated[frozenset[_Name], Field(max_length=MOST_NAMES)] | None = None
    gates: Annotated[frozenset[_Name], Field(max_length=MOST_GATES)] = frozenset()


class Settings(InputChoices):
    schema_: _Whole = Field(SCHEMA, alias="schema")
    window: Annotated[
        tuple[Annotated[_Whole, Field(ge=1, le=1440)], ...], Flag(TIME, "Window length", "MINUTES")
    ] = Field((10, 60), min_length=1)
    step: Annotated[_Whole, Flag(TIME, "Time between windows", "SECONDS")] = Field(60, ge=1)
    grace: Annotated[_Whole, Flag(TIME, "How long to wait for stragglers", "SECONDS")] = Field(
        30, ge=0, le=86_400
    )
    idle: float = Field(10, gt=0, allow_inf_nan=False)
    alert_hold: _Whole = Field(15, ge=0, le=1440)
    extra_alerts: Annotated[
        tuple[ExtraKind, ...], Flag(OPTIONS, "The early warnings, or none", "KIND", "--extra-alert")
    ] = ("overload_expected", "unusual")
    timezone: Annotated[
        str | None, Flag(TIME, "The city's zone, such as Europe/Berlin", "NAME")
    ] = None
    status_table: Annotated[
        Literal["low", "median", "high"], Flag(INPUT, "The index that each status counts as")
    ] = "median"
    country: Annotated[
        str | None,
        Flag(
            TIME,
            "Whose public holidays, as in CN or DE-BY, or none",
            "CODE",
            otherwise="by --timezone",
        ),
    ] = None
    holiday: Annotated[tuple[date, ...], Flag(TIME, "A day off", "DATE")] = ()
    workday: Annotated[tuple[date, ...], Flag(TIME, "A working day", "DATE")] = ()
    periods: Annotated[
        tuple[Annotated[_Whole, Field(ge=0, le=23)], ...],
        Flag(TIME, "Local hours at which the periods of the day begin", "HOURS", commas=True),
    ] = Field(PERIOD_STARTS, min_length=1)
    tau0: Annotated[
        tuple[Annotated[float, Field(gt=0, le=24)], ...],
        Flag(TIME, "Free-flow times to try", "HOURS", commas=True),
    ] = Field(FREE_FLOW_HOURS, min_length=1)
    broker: Annotated[str | None, Flag(SERVERS, "Kafka; commas between several", "HOST:PORT")] = (
        None
    )
    redis: Annotated[
        str | None,
        Flag(SERVERS, f"Redis, or Sentinel. Needs the secret {PLATE_KEY_VARIABLE}", "URL"),
    ] = Field(None, repr=False)
    kafka_protocol: Annotated[_Protocol, _CAPITALS] | None = None
    kafka_sasl: Annotated[_Mechanism, _CAPITALS] = "PLAIN"
    kafka_username: str | None = None
    kafka_token_url: WebAddress | None = None
    kafka_token_scope: str | None = None
    kafka_extensions: dict[str, str] = {}  # noqa: RUF012
    kafka_ca_file: str | None = None
    kafka_cert_file: str | None = None
    redis_ca_file: str | None = None
    redis_cert_file: str | None = None
    registry: Annotated[
        WebAddress | None, Flag(SERVERS, "A Schema Registry, for input in Avro", "URL")
    ] = None
    registry_username: str | None = None
    registry_ca_file: str | None = None
    registry_cert_file: str | None = None
    name: Annotated[_KafkaName, Flag(SERVERS, "The consumer group, and the prefix in Redis")] = (
        "mfdstream"
    )
    port: Annotated[
        _Whole | None,
        Flag(HTTP, "Serve the page, the API, probes, metrics and a worker's webhooks here", "P"),
    ] = Field(None, ge=0, le=65_535)
    bind: Annotated[str, Flag(HTTP, "Where it listens", "ADDRESS")] = "127.0.0.1"
    public: Annotated[
        bool, Flag(HTTP, "Let all who reach --bind read the page and the API, with no token")
    ] = False
    page_url: WebAddress | None = None
    trial: Annotated[
        bool,
        Flag(
            OPTIONS,
            "Take webhooks with the embedded broker, though their reads are lost when it stops",
        ),
    ] = False
    positions: Annotated[
        tuple[Path, ...],
        Flag(OPTIONS, "Where cameras and segments are, and their names: a table or GeoJSON"),
    ] = ()
    webhook_max_bytes: _Whole = Field(16 << 20, ge=1024, le=256 << 20)
    webhook_rate: _Whole = Field(1000, ge=1)
    partitions: _Whole = Field(4, ge=1, le=1000)
    topics: Topics = Topics()
    pollers: dict[_Name, PollerSettings] = {}  # noqa: RUF012
    regions: dict[_Name, RegionSettings] = {}  # noqa: RUF012
    _zone_of_models: str | None = PrivateAttr(None)

    @field_validator("schema_")
    @classmethod
    def _known_schema(cls, schema: int) -> int:
        if schema != SCHEMA:
            raise ValueError(f"this release reads config schema {SCHEMA}, not {schema}")
        return schema

    @field_validator(
        "window", "holiday", "workday", "periods", "tau0", "extra_alerts", mode="before"
    )
    @classmethod
    def _as_list(cls, given: object) -> object:
        if isinstance(given, str):
            return given.replace(",", " ").split()
        return [given] if isinstance(given, int | float | date) else given

    @field_validator("extra_alerts", mode="before")
    @classmethod
    def _or_none(cls, given: object) -> object:
        return () if given in ("none", ("none",), ["none"]) else given

    @field_validator("positions", mode="before")
    @classmethod
    def _as_paths(cls, given: object) -> object:
        return given.split(os.pathsep) if isinstance(given, str) else given

    @field_validator("periods", "tau0")
    @classmethod
    def _in_order(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(values)))

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a zone name like Asia/Shanghai") from None
        return name

    @field_validator("broker")
    @classmethod
    def _hosts_and_ports(cls, given: str) -> str:
        addresses = [part.strip().removeprefix("kafka://") for part in given.split(",")]
        for address in addresses:
            try:
                parts = urlsplit(f"//{address}")
                valid = parts.hostname and parts.port and not (parts.path or parts.username)
            except ValueError:
                valid = False
            if not valid:
                raise ValueError("must be HOST:PORT, or several with commas between")
        return ",".join(addresses)

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        for minutes in self.window:
            if minutes * 60 % self.step:
                raise ValueError(
                    f"a {minutes}-minute window is not a whole number of {self.step}-second "
                    "steps; change --window or --step"
                )
        return self

    @model_validator(mode="after")
    def _fit_can_search(self) -> Self:
        if (choices := len(self.tau0) ** len(self.periods)) > _MOST_TAU0_CHOICES:
            raise ValueError(
                f"{len(self.tau0)} values of tau0 in {len(self.periods)} periods make {choices:,} "
                f"choices, and a fit searches {_MOST_TAU0_CHOICES:,} at most"
            )
        return self

    @model_validator(mode="after")
    def _days_are_one_or_the_other(self) -> Self:
        if both := sorted(set(self.holiday) & set(self.workday)):
            raise ValueError(f"{both[0]} is both a holiday and a workday")
        return self

    @property
    def zone_name(self) -> str | None:
        """None if nothing says where the city is. A time with no zone then cannot be read."""
        return self.timezone or self._zone_of_models

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.zone_name or "UTC")

    def with_zone_of(self, models: Iterable[Model]) -> Self:
        """UTC is not taken over, since `fit` also writes that when it is told no zone."""
        copy, zones = self.model_copy(), {model.timezone for model in models} - {None}
        if len(zones) == 1 and zones <= available_timezones() - {"UTC"}:
            copy._zone_of_models = zones.pop()
        return copy

    def zone_mismatch(self, model: Model) -> str | None:
        if model.timezone in (None, self.zone.key):
            return None
        ours = f"--timezone is {self.zone_name}" if self.zone_name else "there is no --timezone"
        return (
            f"the model of {model.region} was fitted in the time zone {model.timezone}, but "
            f"{ours}; give every command the city's zone"
        )

    @property
    def step_ms(self) -> int:
        return self.step * SECOND_MS

    @property
    def grace_ms(self) -> int:
        return self.grace * SECOND_MS

    @property
    def stale_after_seconds(self) -> float:
        """By then a whole step has been missed."""
        return 2 * self.step + self.grace + self.idle + _SLACK_SECONDS

    @property
    def alert_hold_ms(self) -> int:
        return self.alert_hold * MINUTE_MS

    @property
    def layout(self) -> Layout:
        regions = [
            Region(
                name,
                _folded(region.cameras),
                _folded(region.segments),
                tuple(sorted(_folded(region.gates) or ())),
            )
            for name, region in sorted(self.regions.items())
        ]
        return Layout(regions or [Region(DEFAULT_REGION)], sorted(set(self.window)), self.step_ms)

    def with_own_days(self, models: Mapping[str, Model]) -> dict[str, Model]:
        """Add the listed holidays and workdays to the models' calendars."""
        return {
            region: model.model_copy(
                update={"calendar": model.calendar.amended(self.holiday, self.workday)}
            )
            if model.calendar
            else model
            for region, model in models.items()
        }

    @property
    def broker_address(self) -> str:
        if self.broker is None:
            raise InputError("no Kafka broker is named; give --broker HOST:PORT")
        return self.broker


def load_settings(
    config: Path | None, environment: Mapping[str, str], flags: Mapping[str, object]
) -> Settings:
    """Raises `InputError`."""
    from_file = _read_config(config) if config else {}
    names = [name for name in Settings.model_fields if name not in (*_TABLES, "schema_")]
    variables = {name: environment.get(f"MFDSTREAM_{name.upper()}") for name in names}
    # Kubernetes sets this one wherever a service is named mfdstream.
    if (variables["port"] or "").startswith("tcp://"):
        del variables["port"]
    given = dict(from_file)
    for source in (variables, flags):
        stated = {name: value for name, value in source.items() if value not in (None, "", ())}
        for name in stated.keys() & _PAIRS:
            before = given.get(name)
            stated[name] = (before if isinstance(before, dict) else {}) | _pairs(name, stated[name])
        given |= stated
    try:
        return Settings.model_validate(given)
    except ValidationError as error:
        raise InputError(f"bad setting: {explain(error)}") from None


def _pairs(name: str, given: Any) -> dict[str, str]:
    """A flag has one NAME=VALUE, and a variable has several with commas between."""
    if isinstance(given, dict):
        return given
    pairs = [
        pair.partition("=") for pair in (given.split(",") if isinstance(given, str) else given)
    ]
    if not all(sign for _, sign, _ in pairs):
        example = {"columns": "--column plate=VRM", "statuses": "--status amber=slow"}.get(
            name, "a=b"
        )
        raise InputError(f"bad setting: {name}: each needs an equals sign, as in {example}")
    return {key.strip(): value.strip() for key, _, value in pairs}


def _read_config(path: Path) -> dict[str, Any]:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path} is larger than {MOST_BYTES >> 20} MiB")
    try:
        config = tomllib.loads(decode(path.read_bytes()))
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not text in a usual encoding; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    # Before anything else, since a newer file may have settings that this release does not know.
    if type(schema := config.get("schema")) is int and schema > SCHEMA:
        raise InputError(
            f"{path}: this release reads config schema {SCHEMA}, not {schema}; upgrade mfdstream"
        )
    return config
