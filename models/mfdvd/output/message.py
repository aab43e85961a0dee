"""The output message: a measurement held against a model."""

import math
from collections.abc import Iterable, Mapping
from typing import TypedDict

from mfdvd.cameras.coverage import LOWEST_COVERAGE
from mfdvd.estimates.adjusted_volume import adjusted_volume
from mfdvd.estimates.saturation import mean_saturation, saturation
from mfdvd.measuring.windows import Measurement
from mfdvd.model import Model
from mfdvd.output.states import UNKNOWN, next_state
from mfdvd.timebase import MINUTE_MS, rfc3339

SCHEMA = 1
VOLUME_IN_DOUBT = ("warming_up", "no_reads", "reads_stopped", "incomplete", "low_coverage")
MOST_LOST_SHARE = 0.05
_FRESH_MS = 15 * MINUTE_MS
_MOST_GROWTH = 1.5
_IN_DOUBT = "?"
_DIGITS = 4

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
    flow: float | None
    state: str
    model_version: str | None
    flags: list[str]


def remembered_state(message: Message) -> str:
    in_doubt = {"reads_stopped", "incomplete", "state_in_doubt"}.intersection(message["flags"])
    return message["state"] + _IN_DOUBT * bool(in_doubt)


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
        level = message["ratio"] if message["saturation"] is None else message["saturation"]
        previous = regional.get(length, UNKNOWN)
        message["state"] = next_state(previous.removesuffix(_IN_DOUBT), level)
        # Between two thresholds the state depends on the past, and that was lost.
        if previous.endswith(_IN_DOUBT) and _is_undecided(level):
            message["flags"].append("state_in_doubt")
        regional[length] = remembered_state(message)
        messages.append(message)
    return messages


def _is_undecided(level: float | None) -> bool:
    return next_state(UNKNOWN, level) != next_state("oversaturated", level)


def _message(measured: Measurement, model: Model | None, lost_until_ms: int) -> Message:
    curve = model.curve(measured.window_minutes) if model else None
    critical, load = (curve.critical_volume, curve.load) if curve else (None, None)
    low, high = (curve.critical_volume_low, curve.critical_volume_high) if curve else (None, None)
    coverage = 1.0 if measured.coverage is None else round(measured.coverage, _DIGITS)
    highest = (curve and curve.highest_volume) or math.inf
    by_parts = load is not None and load.delay == "slowdown"
    flags = {
        "warming_up": measured.warming_up,
        "no_reads": measured.reads == 0,
        "reads_stopped": measured.lost_share > 0,
        "incomplete": measured.start_ms < lost_until_ms,
        "low_coverage": coverage < LOWEST_COVERAGE,
        "no_delay": measured.delay is None,
        "few_segments": measured.delay is not None and by_parts and not measured.parts,
        "stale_delay": by_parts and bool(measured.parts) and measured.delay_age_ms > _FRESH_MS,
        "no_model": curve is None,
        "no_critical_volume": curve is not None and critical is None,
        "no_critical_load": curve is not None and load is None,
        "no_interval": critical is not None and None in (low, high),
        "extrapolated": curve is not None and curve.extrapolated,
        "unseen_volume": measured.volume > _MOST_GROWTH * highest,
    }

    volume = level = flow = None
    if not flags["low_coverage"]:
        thinning = 1.0 if curve is None or curve.thinning is None else curve.thinning
        volume = round(
            adjusted_volume(measured.volume, measured.distinct_reads, coverage, thinning), 1
        )
    # A brief stop is flagged, but does not cost a long window its numbers.
    doubts = flags | {"reads_stopped": measured.lost_share > MOST_LOST_SHARE}
    trusted = None if any(doubts[flag] for flag in VOLUME_IN_DOUBT) else volume
    if trusted and load and measured.delay and not flags["few_segments"]:
        reads = measured.distinct_reads if by_parts else measured.reads
        flow = reads / coverage if load.flow == "reads" else trusted
        level = (
            mean_saturation(measured.parts, flow, load)
            if by_parts
            else saturation(flow, measured.delay, load)
        )

    def over(critical_volume: float | None) -> float | None:
        return trusted / critical_volume if trusted and critical and critical_volume else None

    return {
        "schema": SCHEMA,
        "region": measured.region,
        "window_minutes": measured.window_minutes,
        "window_start": rfc3339(measured.start_ms),
        "window_end": rfc3339(measured.end_ms),
        "volume": measured.volume,
        "reads": measured.reads,
        "coverage": None if measured.coverage is None else coverage,
        "volume_adjusted": volume,
        "delay": measured.delay,
        "segments": measured.segments,
        "critical_volume": critical,
        "ratio": over(critical),
        "ratio_low": over(high),
        "ratio_high": over(low),
        "saturation": level and round(level, _DIGITS),
        "flow": flow and round(flow, 1),
        "state": UNKNOWN,
        "model_version": model.version if model and (curve or model.cameras) else None,
        "flags": [flag for flag, raised in flags.items() if raised],
    }
