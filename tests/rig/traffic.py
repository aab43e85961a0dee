"""Small hand-made inputs. Times are seconds after `START`, a Monday's midnight in UTC."""

import numpy as np
import orjson

from mfdvd.labels import Labels
from mfdvd.measuring.reads import Reads
from mfdvd.output.states import next_state
from mfdvd.paper.delay import HeldSamples
from mfdvd.timebase import rfc3339

START = 1_772_409_600  # 2026-03-02


def ms(second):
    return round((START + second) * 1000)


def reads_of(rows):
    """Rows are (plate, camera, second)."""
    plates, cameras, seconds = zip(*rows, strict=True)
    times_ms = np.array([ms(second) for second in seconds])
    return Reads.join([Reads(Labels.of(plates), Labels.of(cameras), times_ms)])


def samples_of(rows):
    """Rows are (segment, second, index)."""
    return HeldSamples.of(
        Labels.of([row[0] for row in rows]),
        np.array([ms(row[1]) for row in rows], np.int64),
        *[np.array([row[2] for row in rows], float)] * 2,
    )


def read(plate, second, camera="cam-1"):
    return {"plate": plate, "camera": camera, "time": START + second}


def sample(segment, second, index):
    return {"segment": segment, "time": START + second, "index": index}


def final(second):
    return {"final": True, "time": START + second}


def model(critical_volume, version="v1", region="city", minutes=1):
    """The text of a model whose curve peaks at this volume."""
    curve = {"a": 0.0, "b": -1.0, "c": 2.0 * critical_volume}
    return orjson.dumps(
        {"schema": 1, "version": version, "region": region, "windows": {str(minutes): curve}}
    )


def watchful_model(cameras, region="city", **more):
    """A one-minute model with a camera set, whose critical load is 120 reads at a delay of 1."""
    load = {"flow": "reads", "delay": "delay", "critical_load": 120.0, "critical_delay": 2.0}
    load |= {"highest_load": 200.0, "high": 130.0, "shape": [0.0, -60.0, 120.0]}
    curve = {"a": 0.0, "b": -1.0, "c": 200.0, "load": load}
    curve |= {"critical_volume_low": 80.0, "critical_volume_high": 125.0}
    watched = {"names": cameras, "shares": [1.0] * len(cameras), "patience": [5.0] * len(cameras)}
    named = {"schema": 1, "version": "v1", "region": region}
    return orjson.dumps(named | {"windows": {"1": curve}, "cameras": watched} | more)


def forecasting(window_minutes, usual):
    """A model's sections for a usual day with these 144 marks, which the forecast follows."""
    day = {"saturation": usual, "low": [0.9 * u for u in usual], "high": [1.1 * u for u in usual]}
    follow, carry_on = ([0.0] * at + [1.0] + [0.0] * (7 - at) for at in (3, 0))
    rules = {
        basis: [{"weights": own, "doubts": [0.1] * 3}] * 4
        for basis, own in (("by_usual_day", follow), ("by_trend", carry_on))
    }
    by_length = {str(minutes): {"usual": {"workday": day}} | rules for minutes in window_minutes}
    return {"timezone": "UTC", "calendar": {}, "forecasting": by_length}


def message(minute, saturation, **changes):
    """An output message, in the state that its saturation has without hysteresis."""
    return {
        "schema": 1,
        "region": "city",
        "window_minutes": 1,
        "window_end": rfc3339(ms(minute * 60)),
        "volume": 50,
        "coverage": None,
        "volume_adjusted": 50,
        "delay": 1.5,
        "ratio": saturation and 0.5,
        "saturation": saturation,
        "state": next_state("unknown", saturation),
        "model_version": "v1",
        "flags": [] if saturation else ["no_reads"],
        "gates": [],
    } | changes


def busy(start, end, each=2):
    """`each` reads a second, from as many cameras."""
    return [read(f"P{s}-{n}", s, f"cam-{n}") for s in range(start, end) for n in range(each)]
