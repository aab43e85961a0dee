"""A simulated Chengdu at any scale: its reads, its congestion, a model, and the right volumes."""

from functools import cached_property

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from mfdvd.timebase import MINUTE_MS, rfc3339
from rig.traffic import START, ms

CAMERAS, SEGMENTS, READS_AN_HOUR, FLEET = 3905, 310, 2_000_000, 2_400_000
WINDOWS = (10, 60)

_READS_A_TRIP, _MEAN_GAP_MS, _WAYS = 4, 3 * MINUTE_MS, 3
# One read in twenty is held up on its way, though by less than the grace period.
_DELAYED_SHARE, _LONGEST_DELAY_MS = 0.05, 10_000
_SIGNS = np.frombuffer(b"0123456789ABCDEFGHJKLMNPQRSTUVWXYZ", np.uint8)


class City:
    """Reads are in the order of their arrival. Times are milliseconds after `START`."""

    def __init__(self, scale, minutes, journeys=True):
        random = np.random.default_rng(0)
        self.scale, self.minutes = scale, minutes
        self.segments = max(round(SEGMENTS * scale), 1)
        self.journeys = journeys
        # From each camera, a vehicle goes on to one of a few others.
        self._next = random.integers(0, count := round(CAMERAS * scale), (count, _WAYS))

        vehicles, cameras, times_ms = _trips(random, scale, minutes, self._next)
        self.shares = (np.bincount(cameras, minlength=count) + 1) / len(cameras)
        delayed = random.random(len(times_ms)) < _DELAYED_SHARE
        arrivals_ms = times_ms + delayed * random.integers(0, _LONGEST_DELAY_MS, len(times_ms))
        order = arrivals_ms.argsort()
        self.vehicles, self.arrivals_ms = vehicles[order], arrivals_ms[order]
        self.seconds = times_ms[order] // 1000
        self.cameras = cameras[order]
        self._camera_names = [f"cam-{number}" for number in range(len(self.shares))]
        self._camera_texts = pa.array(self._camera_names)
        self._time_texts = pa.array([rfc3339(ms(second)) for second in range(minutes * 60)])

    def __len__(self):
        return len(self.seconds)

    def values(self, rows):
        """These reads as JSON, in the contract's form."""
        digits = self.vehicles[rows, None] // len(_SIGNS) ** np.arange(5) % len(_SIGNS)
        plates = pa.array(_SIGNS[digits].view("S5").ravel()).cast(pa.string())
        cameras = self._camera_texts.take(self.cameras[rows])
        times = self._time_texts.take(self.seconds[rows])
        pieces = '{"plate":"川A', plates, '","camera":"', cameras, '","time":"', times, '"}'
        return pc.binary_join_element_wise(*pieces, "").cast(pa.binary()).to_pylist()

    def final(self):
        return orjson.dumps({"final": True, "time": rfc3339(ms(self.minutes * 60 - 1))})

    def congestion(self):
        """Yield a record for each segment every ten minutes, with the minute that it is sent in."""
        random = np.random.default_rng(1)
        for minute in range(0, self.minutes, 10):
            for segment, index in enumerate(random.uniform(1, 3, self.segments).round(2).tolist()):
                sample = {"segment": f"road-{segment}", "time": START + minute * 60, "index": index}
                yield minute, orjson.dumps(sample)

    def model(self):
        """It watches every camera and segment, as a fitted one does. Its numbers are made up."""
        windows = {}
        for minutes in WINDOWS:
            reads = READS_AN_HOUR * self.scale * minutes / 60
            delay = "scaled_slowdown" if self.journeys else "slowdown"
            load = {"flow": "reads", "delay": delay, "critical_delay": 2.0}
            load |= {"critical_load": 3 * reads, "highest_load": 4 * reads}
            windows[str(minutes)] = {"a": 0.0, "b": -1.0, "c": reads, "load": load}
        cameras = {"names": self._camera_names, "shares": self.shares.tolist()}
        cameras["patience"] = [20.0] * len(self.shares)
        segments = {"names": [f"road-{number}" for number in range(self.segments)]}
        for column, value in {"base": 0.0, "gain": 1.0, "presence": 1.0}.items():
            segments[column] = [value] * self.segments
        named = {"schema": 1, "version": "bench", "region": "city"}
        if self.journeys:
            cameras["peak"] = (10 + self.shares * READS_AN_HOUR * self.scale / 30).tolist()
            scale = {"slowdowns": [1.0, 1.75, 3.0, 7.0, 10.0], "free": 1.0, "heavy": 7.0}
            named |= {"journeys": self._routes(), "congestion": "index", "scale": scale}
        return orjson.dumps(named | {"windows": windows, "cameras": cameras, "segments": segments})

    def _routes(self):
        """Every pair that is driven, and every two in a row as a gate."""
        ways, linked = self._next.tolist(), [1 - 1 / _READS_A_TRIP] * len(self._next)
        pairs = {(first, second) for first, own in enumerate(ways) for second in own}
        gates = {(first, third): middle for first, middle in pairs for third in ways[middle]}
        return {
            "pairs": [[*pair, _MEAN_GAP_MS // 2000, 100] for pair in sorted(pairs)],
            "gates": [[first, middle, third, 1.0] for (first, third), middle in gates.items()],
            "weight": self.shares.tolist(),
            "gain": [1.0] * len(ways),
        } | dict.fromkeys(("linked", "onward", "onward_linked"), linked)

    @cached_property
    def volumes(self):
        """By the window's end and length. Each is counted afresh, with no sliding."""
        minutes, volumes = self.seconds // 60, {}
        by_minute = [self.vehicles[minutes == minute] for minute in range(self.minutes)]
        for end in range(1, self.minutes + 1):
            for length in WINDOWS:
                seen = np.zeros(round(FLEET * self.scale), bool)
                for vehicles in by_minute[max(end - length, 0) : end]:
                    seen[vehicles] = True
                volumes[rfc3339(ms(end * 60)), length] = int(seen.sum())
        return volumes


def _trips(random, scale, minutes, next_cameras):
    """Trips begin half an hour early, so that the roads are full from the start."""
    count = round(READS_AN_HOUR * scale * (minutes + 30) / 60 / _READS_A_TRIP)
    lengths = 1 + random.poisson(_READS_A_TRIP - 1, count)
    elapsed_ms = random.exponential(_MEAN_GAP_MS, lengths.sum()).astype(np.int64).cumsum()
    starts_ms = random.integers(-30 * MINUTE_MS, minutes * MINUTE_MS, count)
    times_ms = elapsed_ms + np.repeat(starts_ms - elapsed_ms[lengths.cumsum() - lengths], lengths)
    vehicles = np.repeat(random.integers(0, round(FLEET * scale), count), lengths)
    cameras, firsts = (
        random.integers(0, len(next_cameras), len(times_ms)),
        lengths.cumsum() - lengths,
    )
    for passed in range(1, lengths.max()):
        rows = firsts[lengths > passed] + passed
        cameras[rows] = next_cameras[cameras[rows - 1], random.integers(0, _WAYS, len(rows))]
    inside = (times_ms >= 0) & (times_ms < minutes * MINUTE_MS)
    return vehicles[inside], cameras[inside], times_ms[inside]
