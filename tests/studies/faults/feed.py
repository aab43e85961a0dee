"""Simulated cameras and congestion, a step at a time, with a record of all that they sent."""

from collections import deque

import numpy as np
import orjson
import pandas as pd

from mfdstream.services.kafka import Record
from rig.traffic import START, forecasting

PARTITIONS, CAMERAS, SEGMENTS = 12, 40, 10
FAST_CAMERA = 0
_SAMPLE_SECONDS = 120
# Each vehicle drives past this many cameras in a row, and each of those misses a few plates.
_CORRIDOR, _LEG_SECONDS, _READ_RATE = 4, 20, 0.95


def _delay(second):
    """It swings enough to pass through every state."""
    return 1.7 + 0.5 * np.sin(second / 500)


class Feed:
    def __init__(self, topics, step, reads_per_step, seed):
        self._topics, self.step, self._reads_per_step = topics, step, reads_per_step
        self._random = np.random.default_rng(seed)
        self.second = 0
        self.reads, self.samples = [], []
        self.partitions = list(range(PARTITIONS))
        self.fast_by_seconds = self.congestion_resumes = self.lag_steps = 0
        self.fast_cameras, self.stamps_event_time = [FAST_CAMERA], False
        # Partition 0's records that are on their way.
        self._lagging = deque()
        # The plate, the camera and the time of each passage that is still to come.
        self._ahead = np.empty((0, 3), np.int64)

    def next_step(self):
        """Return the step's records: its congestion, and then its reads."""
        start = self.second
        self.second += self.step
        plates, cameras, times_ms = self._passages(start).T
        times_ms += np.isin(cameras, self.fast_cameras) * self.fast_by_seconds * 1000
        self.reads.append(np.column_stack([plates, cameras, times_ms]))
        items = [
            {"plate": f"SIM{plate}", "camera": f"cam-{camera}", "time": time}
            for plate, camera, time in self.reads[-1].tolist()
        ]
        shares = {n: items[at :: len(self.partitions)] for at, n in enumerate(self.partitions)}
        records = [
            Record(self._topics.reads, orjson.dumps(share), None, n, self._stamp(share))
            for n, share in shares.items()
        ]
        self._lagging.append(records.pop(0))
        while len(self._lagging) > self.lag_steps:
            records.append(self._lagging.popleft())
        return self._congestion(start), records

    def _stamp(self, items):
        return max(item["time"] for item in items) if self.stamps_event_time and items else None

    def _passages(self, start):
        count, random = round(self._reads_per_step / _CORRIDOR / _READ_RATE), self._random
        plates = random.integers(0, 2000 * count, count)
        first = _CORRIDOR * random.integers(0, CAMERAS // _CORRIDOR, count)
        first_ms = (START + start) * 1000 + random.integers(0, self.step * 1000, count)
        leg_ms = (1000 * _LEG_SECONDS * _delay(start) * random.uniform(0.8, 1.2, count)).astype(int)
        new = [
            np.column_stack([plates, first + n, first_ms + n * leg_ms]) for n in range(_CORRIDOR)
        ]
        rows = np.concatenate(
            [self._ahead, *(own[random.random(count) < _READ_RATE] for own in new)]
        )
        due = rows[:, 2] < (START + self.second) * 1000
        self._ahead = rows[~due]
        return rows[due][rows[due, 2].argsort()]

    def forget_reads_from_the_future(self):
        """Once these are lost, nothing is left to say which windows they were dated into."""
        self.reads = [reads[reads[:, 2] < (START + self.second) * 1000] for reads in self.reads]

    def _congestion(self, start):
        due = range(-(-start // _SAMPLE_SECONDS) * _SAMPLE_SECONDS, self.second, _SAMPLE_SECONDS)
        samples = [
            {
                "segment": f"road-{n}",
                "time": START + at,
                "index": round(_delay(at).item() + n / 100, 3),
            }
            for at in due
            if at >= self.congestion_resumes
            for n in range(SEGMENTS)
        ]
        self.samples += samples
        return [Record(self._topics.congestion, orjson.dumps(samples))] * bool(samples)

    def model(self, window_minutes):
        """A model with every part, so that all of the closer's memory is at stake."""
        windows = {}
        for minutes in window_minutes:
            reads = float(self._reads_per_step * minutes * 60 // self.step)
            load = {"flow": "reads", "delay": "scaled_slowdown", "critical_delay": 2.0}
            load |= {"low": 1.8 * reads, "error": 0.1}
            load |= {"critical_load": 2 * reads, "high": 2 * reads, "highest_load": 3 * reads}
            bounds = {"critical_volume_low": 0.9 * reads, "critical_volume_high": 1.1 * reads}
            windows[str(minutes)] = {"a": 0.0, "b": -1.0, "c": 2 * reads, "load": load} | bounds
        cameras = {"shares": [1.0] * CAMERAS, "patience": [40.0] * CAMERAS}
        cameras["peak"] = [2.0 * self._reads_per_step * 60 / self.step / CAMERAS] * CAMERAS
        segments = {
            "base": [0.0] * SEGMENTS,
            "gain": [1.0] * SEGMENTS,
            "presence": [1.0] * SEGMENTS,
        }
        return {"schema": 1, "version": "soak", "region": "city", "windows": windows} | {
            "cameras": cameras | {"names": [f"cam-{n}" for n in range(CAMERAS)]},
            "segments": segments | {"names": [f"road-{n}" for n in range(SEGMENTS)]},
            "congestion": "index",
            "scale": {"slowdowns": [1.0, 1.75, 3.0, 7.0, 10.0], "free": 1.0, "heavy": 7.0},
            "journeys": _journeys(),
            **forecasting(window_minutes, [0.3 + mark % 12 / 30 for mark in range(144)]),
        }

    def write(self, folder):
        """Save what was sent, up to the present, and return the flags that name the files."""
        plates, cameras, times_ms = np.concatenate(self.reads).T
        names = {"plate": (plates, "SIM{}"), "camera": (cameras, "cam-{}")}
        reads = pd.DataFrame(
            {
                column: pd.Categorical.from_codes(
                    codes, list(map(form.format, range(codes.max() + 1)))
                )
                for column, (codes, form) in names.items()
            }
        ).assign(time=times_ms)
        reads[times_ms < (START + self.second) * 1000].to_parquet(folder / "reads.parquet")
        pd.DataFrame(self.samples).to_parquet(folder / "congestion.parquet")
        return "--reads", folder / "reads.parquet", "--congestion", folder / "congestion.parquet"


def _journeys():
    places = [camera % _CORRIDOR for camera in range(CAMERAS)]
    ahead = [_CORRIDOR - 1 - place for place in places]
    linked = [1 - (1 - _READ_RATE) ** place for place in places]
    return {
        "pairs": [[n, n + 1, _LEG_SECONDS, 100] for n in range(CAMERAS) if ahead[n]],
        "gates": [[n, n + 1, n + 2, _READ_RATE] for n in range(CAMERAS) if ahead[n] > 1],
        "weight": [float(count > 0) for count in ahead],
        "gain": [1.0] * CAMERAS,
        "linked": linked,
        "onward": [_READ_RATE * (count > 0) for count in ahead],
        "onward_linked": linked,
    }
