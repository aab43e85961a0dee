"""Simulated cameras and congestion, a step at a time, with a record of all that they sent."""

from collections import deque

import numpy as np
import orjson
import pandas as pd

from mfdstream.services.kafka import Record
from rig.traffic import START

PARTITIONS, CAMERAS, SEGMENTS = 12, 40, 10
FAST_CAMERA = 0
_SAMPLE_SECONDS = 120


class Feed:
    def __init__(self, topics, step, reads_per_step, seed):
        self._topics, self.step, self._reads_per_step = topics, step, reads_per_step
        self._random = np.random.default_rng(seed)
        self.second = 0
        self.reads, self.samples = [], []
        self.partitions = list(range(PARTITIONS))
        self.fast_by_seconds = self.congestion_resumes = self.lag_steps = 0
        # Partition 0's records that are on their way.
        self._lagging = deque()

    def next_step(self):
        """Return the step's records: its congestion, and then its reads."""
        start, count, random = self.second, self._reads_per_step, self._random
        self.second += self.step
        times_ms = (START + start) * 1000 + np.sort(random.integers(0, self.step * 1000, count))
        plates, cameras = random.integers(0, 20 * count, count), random.integers(0, CAMERAS, count)
        times_ms += (cameras == FAST_CAMERA) * self.fast_by_seconds * 1000
        self.reads.append(np.column_stack([plates, cameras, times_ms]))
        items = [
            {"plate": f"SIM{plate}", "camera": f"cam-{camera}", "time": time}
            for plate, camera, time in self.reads[-1].tolist()
        ]
        records = [
            Record(self._topics.reads, orjson.dumps(items[at :: len(self.partitions)]), partition=n)
            for at, n in enumerate(self.partitions)
        ]
        self._lagging.append(records.pop(0))
        while len(self._lagging) > self.lag_steps:
            records.append(self._lagging.popleft())
        return self._congestion(start), records

    def forget_reads_from_the_future(self):
        """Once these are lost, nothing is left to say which windows they were dated into."""
        self.reads = [reads[reads[:, 2] < (START + self.second) * 1000] for reads in self.reads]

    def _congestion(self, start):
        due = range(-(-start // _SAMPLE_SECONDS) * _SAMPLE_SECONDS, self.second, _SAMPLE_SECONDS)
        # The delay swings enough to pass through every state.
        samples = [
            {
                "segment": f"road-{n}",
                "time": START + at,
                "index": round(1.7 + 0.5 * np.sin(at / 500).item() + n / 100, 3),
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
            load = {"flow": "reads", "delay": "slowdown", "critical_delay": 2.0}
            load |= {"critical_load": 2 * reads, "high": 2 * reads, "highest_load": 3 * reads}
            bounds = {"critical_volume_low": 0.9 * reads, "critical_volume_high": 1.1 * reads}
            windows[str(minutes)] = {"a": 0.0, "b": -1.0, "c": 2 * reads, "load": load} | bounds
        cameras = {"shares": [1.0] * CAMERAS, "patience": [40.0] * CAMERAS}
        segments = {
            "base": [0.0] * SEGMENTS,
            "gain": [1.0] * SEGMENTS,
            "presence": [1.0] * SEGMENTS,
        }
        return {"schema": 1, "version": "soak", "region": "city", "windows": windows} | {
            "cameras": cameras | {"names": [f"cam-{n}" for n in range(CAMERAS)]},
            "segments": segments | {"names": [f"road-{n}" for n in range(SEGMENTS)]},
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
