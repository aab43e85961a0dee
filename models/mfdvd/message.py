"""The output message: a measurement held against a model."""

from collections.abc import Iterable, Mapping
from typing import TypedDict

from mfdvd.model import Model
from mfdvd.timebase import rfc3339
from mfdvd.windows import Measurement

SCHEMA = 1
UNKNOWN = "unknown"
STATE_FROM = {"free": 0.0, "busy": 0.7, "critical": 0.9, "oversaturated": 1.0}
HYSTERESIS = 0.05

# The last state of each window length, by region. Lengths are text, as in JSON.
States = dict[str, dict[str, str]]


class Message(TypedDict):
    schema: int
    region: str
    window_minutes: int
    window_start: str
    window_end: str
    volume: int
    reads: int
    coverage: float | None
    volume_adjusted: float | None
    delay: float | None
    segments: int
    critical_volume: float | None
    ratio: float | None
    ratio_low: float | None
    ratio_high: float | None
    saturation: float | None
    state: str
    model_version: str | None
    flags: list[str]


def next_state(previous: str, level: float | None) -> str:
    """A state is entered at its threshold, and left only `HYSTERESIS` below it."""
    if level is None:
        return UNKNOWN
    reached = STATE_FROM.get(previous, 0.0)
    for state, threshold in reversed(STATE_FROM.items()):
        if level >= (round(threshold - HYSTERESIS, 6) if threshold <= reached else threshold):
            return state
    return UNKNOWN


def messages_for(
    measurements: Iterable[Measurement],
    models: Mapping[str, Model],
    states: States,
    lost_until_ms: int = 0,
) -> list[Message]:
    """Write one step's messages, and bring `states` up to date.

    `models` is by region. Reads from before `lost_until_ms` may be missing.
    """
    messages = []
    for measured in measurements:
        regional, length = states.setdefault(measured.region, {}), str(measured.window_minutes)
        message = _message(measured, models.get(measured.region), lost_until_ms)
        state = next_state(regional.get(length, UNKNOWN), message["ratio"])
        message["state"] = regional[length] = state
        messages.append(message)
    return messages


def _message(measured: Measurement, model: Model | None, lost_until_ms: int) -> Message:
    curve = model.curve(measured.window_minutes) if model else None
    critical = curve.critical_volume if curve else None
    volume_in_doubt = {
        "warming_up": measured.warming_up,
        "no_reads": measured.reads == 0,
        "incomplete": measured.start_ms < lost_until_ms,
    }
    flags = volume_in_doubt | {
        "no_delay": measured.delay is None,
        "no_model": curve is None,
        "no_critical_volume": curve is not None and critical is None,
    }
    trusted = not any(volume_in_doubt.values())
    return {
        "schema": SCHEMA,
        "region": measured.region,
        "window_minutes": measured.window_minutes,
        "window_start": rfc3339(measured.start_ms),
        "window_end": rfc3339(measured.end_ms),
        "volume": measured.volume,
        "reads": measured.reads,
        "coverage": None,
        "volume_adjusted": measured.volume,
        "delay": measured.delay,
        "segments": measured.segments,
        "critical_volume": critical,
        "ratio": measured.volume / critical if critical and trusted else None,
        "ratio_low": None,
        "ratio_high": None,
        "saturation": None,
        "state": UNKNOWN,
        "model_version": model.version if model and curve else None,
        "flags": [flag for flag, raised in flags.items() if raised],
    }
