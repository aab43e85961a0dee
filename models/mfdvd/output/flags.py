"""The flags of an output message: when each is raised, and what it means in plain words."""

import math

from mfdvd.measuring.corrections import RELEARNING_MS
from mfdvd.measuring.delays import FRESH_MS
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import Curve, Model
from mfdvd.sensors.coverage import LOWEST_COVERAGE
from mfdvd.sensors.health import MANY_OUT_OF_LINE

_MOST_GROWTH = 1.5
# Below the first a read rate is flagged, and below the second it is too low to correct.
_LOW_READ_RATE, _LOWEST_READ_RATE = 0.88, 0.3
# As shares of the vehicles that passed.
_MANY_FALSE, _MANY_AWAITED = 0.1, 0.03
_MANY_SILENT, _FEW_READS = 0.8, 20
_MORE_OUTSIDE, _MANY_OUTSIDE_READS = 0.15, 50
# These say that the model does not suit the city, or no longer does.
MODEL_FLAGS = frozenset(["unknown_cameras", "model_drift", "simulated_model"])

FLAG_WORDS = {
    "warming_up": "The data began only a short while ago, so the window is not full yet.",
    "no_reads": "No camera has read a plate in this window.",
    "reads_stopped": "All cameras stopped sending for part of this window.",
    "incomplete": "Some of this window's input was lost.",
    "relearning": "Reads were missing in the last hour, so the journeys may be off.",
    "low_coverage": "Too many cameras are silent to count the traffic.",
    "low_read_rate": "The cameras read fewer plates than usual. The numbers are corrected.",
    "false_reads": "Many reads are misread or made up. The numbers are corrected.",
    "late_reads": "Some cameras deliver late. The numbers allow for reads still on their way.",
    "silent_cameras": "Many cameras are silent. The numbers are scaled up from the rest.",
    "repeated_reads": "Many reads seem to be sent twice, which raises the saturation.",
    "unmatched_plates": "Some cameras' plates match no others. They may spell them another way.",
    "wrong_clocks": "Some cameras' clocks are off, which may raise the volume and the ratio.",
    "no_delay": "No congestion data have come for this window.",
    "few_segments": "Too few roads report their congestion.",
    "stale_delay": "The newest congestion data are over 15 minutes old.",
    "other_congestion": "The feed sends statuses and the model knows indices, or the reverse.",
    "odd_congestion": "The congestion feed's values are unlike those that the model was fitted on.",
    "frozen_feed": "The congestion feed repeats old values, and is left out.",
    "feed_disagrees": "The congestion feed contradicts the journeys, and is left out.",
    "feed_out_of_step": "The feed's times are not those of the reads, so it is left out.",
    "journeys_disagree": "The journeys contradict the feed and each other, and are left out.",
    "flow_disagrees": "The travel times do not fit the traffic counted. Go by the interval.",
    "few_journeys": "Too few vehicles were seen at two cameras to time the traffic.",
    "no_model": "There is no model for this region and window length.",
    "no_critical_volume": "The model has no critical volume, so there is no ratio.",
    "no_critical_load": "The model gives no saturation. The ratio alone cannot see gridlock.",
    "no_interval": "The model does not say how sure the ratio is.",
    "extrapolated": "The model never saw the tipping point, so the numbers may be far off.",
    "few_sensors": "The sensors are too few or too bunched to stand for the region.",
    "provisional_model": "The fit did not find this model ready. Go by the interval.",
    "unseen_volume": "There is far more traffic than the model saw. It may be for other cameras.",
    "unknown_cameras": "Many reads come from cameras that the model does not know. Fit it again.",
    "unknown_gates": "The model was not fitted with these gates, so they have no limit.",
    "model_drift": "For three days the traffic has not followed the model's curve. Fit it again.",
    "simulated_model": "The model is of a simulated city, so its numbers mean nothing here.",
    "state_in_doubt": "Input was lost, so the state may be one step worse than shown.",
}
_NONE_RAISED = dict.fromkeys(FLAG_WORDS, False)


def flags_of(
    measured: Measurement,
    curve: Curve | None,
    coverage: float,
    read_rate: float | None,
    lost_until_ms: int,
) -> dict[str, bool]:
    """Return every flag in order. Those that depend on the saturation are not yet raised."""
    load, sums = curve.load if curve else None, measured.corrected
    by_parts, rate = (
        load is not None and load.delay != "delay",
        1 if read_rate is None else read_rate,
    )
    has_feed = by_parts and measured.delay is not None and measured.feed.modelled
    false, awaited, passed = (sums.false, sums.awaited, sums.passed) if sums else (0, 0, 0)
    muddle = _muddle(measured)
    highest = (curve and curve.highest_volume) or math.inf
    after_a_loss = measured.end_ms < lost_until_ms + RELEARNING_MS
    raised = {
        "warming_up": measured.warming_up,
        "no_reads": measured.reads == 0,
        "reads_stopped": measured.lost_share > 0,
        "incomplete": measured.start_ms < lost_until_ms,
        "relearning": measured.relearning or bool(sums and sums.timed and after_a_loss),
        "low_coverage": coverage < LOWEST_COVERAGE or rate < _LOWEST_READ_RATE,
        "low_read_rate": rate < _LOW_READ_RATE and (1 - rate) * passed > _FEW_READS,
        "false_reads": false > max(_MANY_FALSE * passed, _FEW_READS),
        "late_reads": awaited > _MANY_AWAITED * passed,
        "silent_cameras": LOWEST_COVERAGE <= coverage < _MANY_SILENT and not measured.lost_share,
        "repeated_reads": muddle == "repeated_reads",
        "unmatched_plates": muddle == "unmatched_plates",
        "wrong_clocks": muddle == "wrong_clocks",
        "flow_disagrees": measured.trust.flow_factor != 1,
        "no_delay": measured.delay is None,
        "few_segments": has_feed and not measured.has_feed,
        "stale_delay": by_parts and measured.has_feed and measured.feed.age_ms > FRESH_MS,
        "other_congestion": by_parts and measured.feed.other_kind,
        "odd_congestion": measured.feed.off_scale,
        "no_model": curve is None,
        "no_critical_volume": curve is not None and curve.critical_volume is None,
        "no_critical_load": curve is not None and load is None,
        "no_interval": bool(curve and curve.critical_volume and not _has_interval(curve)),
        "extrapolated": curve is not None and curve.extrapolated,
        "unseen_volume": measured.volume - false > _MOST_GROWTH * highest,
    }
    return _NONE_RAISED | raised


def has_unknown_cameras(measured: Measurement, model: Model | None) -> bool:
    if model is None or model.outside_share is None or measured.outside_reads < _MANY_OUTSIDE_READS:
        return False
    share = measured.outside_reads / (measured.outside_reads + measured.distinct_reads)
    return share > model.outside_share + _MORE_OUTSIDE * (1 - model.outside_share)


def _muddle(measured: Measurement) -> str | None:
    """Each of these faults puts plates out of line, and so looks a little like the others."""
    if measured.repeated:
        return "repeated_reads"
    sums = measured.corrected
    mistimed = (
        sums.mistimed / sums.passed if sums and min(sums.mistimed, sums.passed) > _FEW_READS else 0
    )
    if max(mistimed, measured.unmatched) <= MANY_OUT_OF_LINE:
        return None
    return "wrong_clocks" if mistimed >= measured.unmatched else "unmatched_plates"


def _has_interval(curve: Curve) -> bool:
    return None not in (curve.critical_volume_low, curve.critical_volume_high)
