"""Hold messages against the truth, or against other messages. A null is an error of 100%."""

import numpy as np

SENSOR_FLAGS = {
    *("low_coverage", "low_read_rate", "false_reads", "late_reads", "few_journeys"),
    *("frozen_feed", "feed_disagrees", "few_segments", "stale_delay", "other_congestion"),
    *("wrong_clocks", "relearning", "silent_cameras", "repeated_reads", "unmatched_plates"),
    *("feed_out_of_step", "journeys_disagree", "flow_disagrees", "odd_congestion"),
}
FAR_OFF = 0.15


def judged(true):
    """The windows that an error is taken over."""
    return true.index[true.between(0.4, 1.5)]


def gaps(value, reference, true):
    value, reference = (column.reindex(judged(true)).astype(float) for column in (value, reference))
    return (value / reference - 1).abs().fillna(1)


def score(messages, true):
    """Both are of one window length."""
    true = true[true.index.isin(messages.index)]
    value, low, high = (
        messages[f"saturation{end}"].reindex(true.index).astype(float)
        for end in ("", "_low", "_high")
    )
    typical = (value / true)[judged(true)].median()
    return {
        "error": gaps(value, true, true).mean(),
        "bias": typical - 1,
        "shape": gaps(value / typical, true, true).mean(),
        "covered": true.between(low, high)[judged(true)].mean(),
        "width": (high / low)[judged(true)].median(),
        "caught": (value[true > 1.15] >= 1).mean(),
        "false": (value[true < 0.85] >= 1).mean(),
        "calm": messages["state"][true.index[true > 1.5]].isin(["free", "busy"]).mean(),
    }


def flagged(messages):
    """For each window that has reads, since a history leaves its weekends out."""
    return messages["flags"][messages["reads"] > 0].map(
        lambda flags: not SENSOR_FLAGS.isdisjoint(flags)
    )


def shifts(messages, clean, true):
    """How far a fault moves the numbers, and in what share of windows far and with no new flag."""
    moved = {field: gaps(messages[field], clean[field], true) for field in ("saturation", "ratio")}
    flags = (table["flags"].reindex(judged(true)) for table in (messages, clean))
    warned = np.array([bool(set(now) - set(before)) for now, before in zip(*flags, strict=True)])
    silent = (np.maximum(*moved.values()) > FAR_OFF) & ~warned
    return {field: gap.mean() for field, gap in moved.items()} | {"unflagged": silent.mean()}


def critical_shift(model, other):
    """The most that the critical load or V* moves, at either window length."""
    pairs = []
    for curve, moved in zip(model.windows.values(), other.windows.values(), strict=True):
        pairs += [(curve.load.critical_load, moved.load.critical_load)]
        pairs += [(curve.critical_volume, moved.critical_volume)] * (not curve.load.extrapolated)
    return max(abs(after / before - 1) for before, after in pairs)
