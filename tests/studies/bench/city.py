"""A simulated Chengdu at any scale: its reads, its congestion, a model, and the right volumes."""

from copy import copy
from functools import cached_property
from itertools import product

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mfdvd.timebase import MINUTE_MS, rfc3339
from rig.traffic import START, forecasting, ms

CAMERAS, SEGMENTS, READS_AN_HOUR, FLEET = 3905, 310, 2_000_000, 2_400_000
WINDOWS = (10, 60)

_READS_A_TRIP, _MEAN_GAP_MS, _WAYS = 4, 3 * MINUTE_MS, 3
# One read in twenty is held up on its way, though by less than the grace period.
_DELAYED_SHARE, _LONGEST_DELAY_MS = 0.05, 10_000
_LATE_MS = (2 * MINUTE_MS, 5 * MINUTE_MS)
_SIGNS = np.frombuffer(b"0123456789ABCDEFGHJKLMNPQRSTUVWXYZ", np.uint8)


class City:
    """Reads are in the order of their arrival. Times are milliseconds after `START`.

    With several `districts`, each vehicle stays in one. `late` is the share of the cameras that
    deliver minutes late.
    """

    def __init__(self, scale, minutes, districts=1, late=0.0):
        random = np.random.default_rng(0)
        self.scale, self.minutes = scale, minutes
        self.segments = max(round(SEGMENTS * scale), 1)
        self.late = late
        # The site has a region for each district, unless `as_one_region` says otherwise.
        self._regions = districts
        # From each camera, a vehicle goes on to one of a few others.
        self._next = random.integers(0, count := round(CAMERAS * scale), (count, _WAYS))
        if districts > 1:
            rows = self._next % (count // districts)
            self._next = rows * districts + np.arange(count)[:, None] % districts

        vehicles, cameras, times_ms = _trips(random, scale, minutes, self._next)
        self.shares = (np.bincount(cameras, minlength=count) + 1) / len(cameras)
        delayed = random.random(len(times_ms)) < _DELAYED_SHARE
        arrivals_ms = times_ms + delayed * random.integers(0, _LONGEST_DELAY_MS, len(times_ms))
        if late:
            arrivals_ms += (random.integers(*_LATE_MS, count) * (random.random(count) < late))[
                cameras
            ]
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

    def write(self, folder):
        """Return the flags that give `replay` these reads and this congestion."""
        reads = {"plate": self.vehicles.astype(str), "time": START + self.seconds}
        reads["camera"] = pd.Categorical.from_codes(self.cameras, self._camera_names)
        pd.DataFrame(reads).to_parquet(folder / "reads.parquet")
        (folder / "roads.jsonl").write_bytes(b"\n".join(text for _, text in self.congestion()))
        return ["--reads", folder / "reads.parquet", "--congestion", folder / "roads.jsonl"]

    def final(self):
        return orjson.dumps({"final": True, "time": rfc3339(ms(self.minutes * 60 - 1))})

    def congestion(self):
        """Yield a record for each segment every ten minutes, with the minute that it is sent in."""
        random = np.random.default_rng(1)
        for minute in range(0, self.minutes, 10):
            for segment, index in enumerate(random.uniform(1, 3, self.segments).round(2).tolist()):
                sample = {"segment": f"road-{segment}", "time": START + minute * 60, "index": index}
                yield minute, orjson.dumps(sample)

    def as_one_region(self):
        whole = copy(self)
        whole._regions = 1
        vars(whole).pop("volumes", None)
        return whole

    @property
    def region_names(self):
        return ["city"] if self._regions == 1 else [f"district-{n}" for n in range(self._regions)]

    def config(self):
        """Return the lines that share the cameras and segments out among the regions."""
        return [
            f"regions.{name}.{kind} = {names}"
            for number, name in enumerate(self.region_names * (self._regions > 1))
            for kind, names in zip(("cameras", "segments"), self._names_in(number), strict=True)
        ]

    def models(self):
        """By region. They have every part that a fitted one has, with made-up numbers."""
        return {name: self._model(number, name) for number, name in enumerate(self.region_names)}

    def _names_in(self, region):
        roads = [f"road-{number}" for number in range(region, self.segments, self._regions)]
        return self._camera_names[region :: self._regions], roads

    def _model(self, number, name):
        (names, roads), shares = self._names_in(number), self.shares[number :: self._regions]
        windows = {}
        for minutes in WINDOWS:
            reads = READS_AN_HOUR * self.scale * shares.sum() * minutes / 60
            load = {"flow": "reads", "delay": "scaled_slowdown", "critical_delay": 2.0}
            load |= {"critical_load": 3 * reads, "highest_load": 4 * reads}
            windows[str(minutes)] = {"a": 0.0, "b": -1.0, "c": reads, "load": load}
        cameras = {"names": names, "shares": shares, "patience": [20.0] * len(names)}
        cameras["peak"] = 10 + shares * READS_AN_HOUR * self.scale / 30
        segments = {"names": roads}
        for column, value in {"base": 0.0, "gain": 1.0, "presence": 1.0}.items():
            segments[column] = [value] * len(roads)
        scale = {"slowdowns": [1.0, 1.75, 3.0, 7.0, 10.0], "free": 1.0, "heavy": 7.0}
        model = {"schema": 1, "version": "bench", "region": name, "windows": windows}
        model |= {"cameras": cameras, "segments": segments, "congestion": "index", "scale": scale}
        model["journeys"] = _routes(self._next[number :: self._regions] // self._regions, shares)
        model |= forecasting(WINDOWS, [0.3 + mark / 300 for mark in range(144)])
        return orjson.dumps(model, default=lambda numbers: numbers.tolist())

    @cached_property
    def volumes(self):
        """By the window's end, its length and its region. Each is counted afresh, with no sliding.

        With late cameras, a volume depends on the order of arrival, and so is None.
        """
        volumes = {}
        for number, name in enumerate(self.region_names):
            own = np.flatnonzero(self.cameras % self._regions == number)
            (vehicles, distinct), minutes = (
                pd.factorize(self.vehicles[own]),
                self.seconds[own] // 60,
            )
            by_minute = [vehicles[minutes == minute] for minute in range(self.minutes)]
            for end, length in product(range(1, self.minutes + 1), WINDOWS):
                seen = np.zeros(len(distinct), bool)
                for some in by_minute[max(end - length, 0) : end]:
                    seen[some] = True
                volumes[rfc3339(ms(end * 60)), length, name] = (
                    None if self.late else int(seen.sum())
                )
        return volumes


def _routes(next_cameras, shares):
    """Every pair that is driven, and every two in a row as a gate."""
    ways, linked = next_cameras.tolist(), [1 - 1 / _READS_A_TRIP] * len(next_cameras)
    pairs = {(first, second) for first, own in enumerate(ways) for second in own}
    gates = {(first, third): middle for first, middle in pairs for third in ways[middle]}
    return {
        "pairs": [[*pair, _MEAN_GAP_MS // 2000, 100] for pair in sorted(pairs)],
        "gates": [[first, middle, third, 1.0] for (first, third), middle in gates.items()],
        "weight": shares,
        "gain": [1.0] * len(ways),
    } | dict.fromkeys(("linked", "onward", "onward_linked"), linked)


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
