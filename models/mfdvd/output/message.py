"""The output message: a measurement held against a model."""

import math
from collections.abc import Iterable, Mapping
from itertools import compress
from typing import TypedDict

from mfdvd.forecast.fields import ForecastFields, forecast_fields
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import Curve, Model
from mfdvd.output.drift import has_drifted, note_traffic
from mfdvd.output.estimate import Estimate, estimate, saturation_now
from mfdvd.output.flags import flags_of, has_unknown_cameras
from mfdvd.output.limits import GateFields, gate_fields, is_fitted
from mfdvd.output.states import UNKNOWN, next_state, ratio_supports
from mfdvd.paper.curve import ratio
from mfdvd.sensors.adjusted_volume import adjusted_volume, corrected_volume
from mfdvd.timebase import rfc3339

SCHEMA = 1
VOLUME_IN_DOUBT = ("warming_up", "no_reads", "reads_stopped", "incomplete", "low_coverage")
MOST_LOST_SHARE = 0.05
_IN_DOUBT = "?"
_DIGITS = 4

# By region, the last state of each window length, and what drift.py keeps. All is text, for JSON.
States = dict[str, dict[str, str]]


class _Measured(TypedDict):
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
    saturation_low: float | None
    saturation_high: float | None
    journey_delay: float | None
    delay_source: str | None
    read_rate: float | None
    saturation_now: float | None


class Message(_Measured, ForecastFields, GateFields):
    pass


def remembered_state(message: Message) -> str:
    in_doubt = {"reads_stopped", "incomplete", "state_in_doubt"}.intersection(message["flags"])
    return message["state"] + _IN_DOUBT * bool(in_doubt)


def messages_for(
    measurements: Iterable[Measurement],
    models: Mapping[str, Model],
    states: States,
    lost_until_ms: int = 0,
    *,
    is_real: bool = False,
) -> list[Message]:
    """Write one step's messages, and bring `states` up to date.

    `models` is by region. Reads from before `lost_until_ms` may be missing. `is_real` says that
    the plates are not simulated ones.
    """
    messages, noted = [], set()
    for measured in measurements:
        regional, length = states.setdefault(measured.region, {}), str(measured.window_minutes)
        model = models.get(measured.region)
        message, traffic = _message(measured, model, lost_until_ms)
        if model and traffic and measured.region not in noted:
            noted.add(measured.region)
            note_traffic(regional, model, measured.end_ms, *traffic)
        if model and has_drifted(regional, model):
            message["flags"].append("model_drift")
        if model and model.simulated and is_real:
            message["flags"].append("simulated_model")
        level = message["ratio"] if message["saturation"] is None else message["saturation"]
        previous = regional.get(length, UNKNOWN)
        state = next_state(previous.removesuffix(_IN_DOUBT), level)
        if message["saturation"] is None and model and (curve := model.curve(int(length))):
            delay = None if measured.feed.off_scale and measured.corrected else measured.delay
            state = state if ratio_supports(state, delay, model, curve) else UNKNOWN
        message["state"] = state
        # Between two thresholds the state depends on the past, and that was lost.
        if previous.endswith(_IN_DOUBT) and _is_undecided(level):
            message["flags"].append("state_in_doubt")
        regional[length] = remembered_state(message)
        messages.append(message)
    return messages


def _is_undecided(level: float | None) -> bool:
    return next_state(UNKNOWN, level) != next_state("oversaturated", level)


def _message(
    measured: Measurement, model: Model | None, lost_until_ms: int
) -> tuple[Message, tuple[float, float] | None]:
    """Return the newest flow and slowdown too."""
    curve = model.curve(measured.window_minutes) if model else None
    critical, load = (curve.critical_volume, curve.load) if curve else (None, None)
    low, high = (curve.critical_volume_low, curve.critical_volume_high) if curve else (None, None)
    coverage = 1.0 if measured.coverage is None else round(measured.coverage, _DIGITS)
    read_rate = _read_rate(measured, model)
    flags = flags_of(measured, curve, coverage, read_rate, lost_until_ms)

    volume = None if flags["low_coverage"] else round(_volume(measured, curve, coverage), 1)
    # A brief stop is flagged, but does not cost a long window its numbers.
    doubts = flags | {"reads_stopped": measured.lost_share > MOST_LOST_SHARE}
    trusted = None if any(map(doubts.get, VOLUME_IN_DOUBT)) else volume
    level, now = Estimate(), None
    if trusted and model and load:
        level = estimate(measured, model, load, trusted)
        flags["few_journeys"] = bool(model.journeys) and level.saturation is None
        now = None if level.saturation is None else saturation_now(measured, model, load)
    if model and curve:
        flags["few_sensors"] = bool(model.few_sensors)
        flags["provisional_model"] = model.verdict not in (None, "ready")
    flags["unknown_cameras"] = has_unknown_cameras(measured, model)
    if level.trouble:
        flags[level.trouble] = True
    gating = model.gating if model else None
    flags["unknown_gates"] = bool(
        load and measured.inflows and not is_fitted(gating, measured.inflows)
    )
    # With old congestion and no journeys, the saturation falls as the roads jam.
    is_blind = flags["stale_delay"] and level.source != "journeys"
    steered_by = None if is_blind else now or level.saturation
    journey_delay = measured.corrected.journey_delay if measured.corrected else None

    def over(volume: float | None, factor: float = 1.0) -> float | None:
        return ratio(factor * trusted, volume) if trusted and critical and volume else None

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
        "ratio_low": over(high, min(measured.trust.flow_factor, 1)),
        "ratio_high": over(low, max(measured.trust.flow_factor, 1)),
        "saturation": level.saturation,
        "flow": level.flow,
        "state": UNKNOWN,
        "model_version": model.version if model and (curve or model.cameras) else None,
        "flags": list(compress(flags, flags.values())),
        "saturation_low": level.low,
        "saturation_high": level.high,
        "journey_delay": journey_delay and round(journey_delay, _DIGITS),
        "delay_source": level.source,
        "read_rate": read_rate,
        "saturation_now": now,
        **forecast_fields(model, measured.window_minutes, measured.end_ms, level.saturation, now),
        **gate_fields(measured.inflows, gating, steered_by, is_trusted=bool(trusted)),
    }, level.newest


def _volume(measured: Measurement, curve: Curve | None, coverage: float) -> float:
    thinning = 1.0 if curve is None or curve.thinning is None else curve.thinning
    if sums := measured.corrected:
        passed = (sums.passed + sums.awaited) / coverage
        if coverage < 1 and min(sums.true, passed) > 0:
            by_silence = math.log(coverage) / math.log(min(sums.true / passed, coverage))
            thinning += (measured.silence.thinning(thinning) - thinning) * by_silence
        return corrected_volume(measured.volume, sums.true, sums.false, passed, thinning)
    return adjusted_volume(measured.volume, measured.distinct_reads, coverage, thinning)


def _read_rate(measured: Measurement, model: Model | None) -> float | None:
    """With no triples, only plates that are reported as unread can show it."""
    sums, has_triples = measured.corrected, model and model.journeys and model.journeys.gates
    if sums and sums.passed > 0 and (has_triples or sums.unread > 0):
        return round(sums.true / sums.passed, 3)
    return None


def leading(messages: Iterable[Message]) -> Message:
    """Choose the window that speaks for a region: the shortest that its model serves best."""

    def lacks(message: Message) -> tuple[bool, bool, bool, int]:
        flags = message["flags"]
        no_load = "no_critical_load" in flags
        no_number = no_load and "no_critical_volume" in flags
        return "no_model" in flags, no_number, no_load, message["window_minutes"]

    return min(messages, key=lacks)
