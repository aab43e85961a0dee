"""Make a simulated city's cameras and feed misbehave. Its traffic stays the same."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mfdvd.labels import Labels
from mfdvd.measuring.reads import UNREAD_PLATE, Reads
from mfdvd.simulation.bathtub import Simulation
from mfdvd.timebase import MINUTE_MS, SECOND_MS, Ints, Mask


@dataclass(frozen=True)
class FaultHours:
    """The local hours of each day in which a fault lasts."""

    from_hour: float
    until_hour: float
    zone: ZoneInfo

    def holds(self, times_ms: Ints) -> Mask:
        local = pd.to_datetime(times_ms, unit="ms", utc=True).tz_convert(self.zone)
        hours = (local.hour + local.minute / 60).to_numpy()
        inside: Mask = (hours >= self.from_hour) & (hours < self.until_hour)
        return inside


class _FaultInjector:
    """Each public method is a fault, and returns the reads or the samples that it spoils."""

    def __init__(
        self, simulation: Simulation, hours: FaultHours, random: np.random.Generator
    ) -> None:
        self._reads, self._samples = simulation.reads, simulation.congestion
        self._hours, self._random = hours, random

    def rain(self) -> Reads:
        return self._reads.take(~self._struck(chance=0.25))

    def weak_cameras(self) -> Reads:
        return self._reads.take(~self._struck(chance=0.5, cameras=0.3))

    def unread(self) -> Reads:
        plates, struck = self._reads.plates, self._struck(chance=0.25)
        codes = np.where(struck, len(plates.names), plates.codes)
        return replace(self._reads, plates=Labels([*plates.names, UNREAD_PLATE], codes))

    def misreads(self) -> Reads:
        struck = self._struck(chance=0.125)
        return Reads.join([self._reads.take(~struck), self._misread(self._reads.take(struck))])

    def every_frame(self) -> Reads:
        first = self._reads.take(self._struck(cameras=0.3))
        frames = Reads.join(
            [replace(first, times_ms=first.times_ms + n * SECOND_MS) for n in (1, 2, 3)]
        )
        wrong = self._random.random(len(frames)) < 0.2
        return Reads.join([self._reads, frames.take(~wrong), self._misread(frames.take(wrong))])

    def babbling(self) -> Reads:
        times_ms = np.arange(self._reads.times_ms[0], self._reads.times_ms[-1], SECOND_MS // 2)
        times_ms = times_ms[self._hours.holds(times_ms)] // SECOND_MS * SECOND_MS
        first = np.zeros(len(times_ms), np.int64)
        noise = Reads(Labels([""], first), Labels(self._reads.cameras.names, first), times_ms)
        return Reads.join([self._reads, self._misread(noise)])

    def wrong_clock(self) -> Reads:
        ahead_ms = 4 * MINUTE_MS * (self._struck() & (self._reads.cameras.codes == 2))
        return Reads.join([replace(self._reads, times_ms=self._reads.times_ms + ahead_ms)])

    def frozen_feed(self) -> pd.DataFrame:
        samples = self._samples
        sound = samples["index"].mask(self._hours.holds(samples["time_ms"].to_numpy()))
        return samples.assign(index=sound.groupby(samples["segment"]).ffill().fillna(1.0))

    def no_feed(self) -> pd.DataFrame:
        return self._samples[~self._hours.holds(self._samples["time_ms"].to_numpy())]

    def _struck(self, chance: float = 1.0, cameras: float = 1.0) -> Mask:
        reads = self._reads
        struck = self._hours.holds(reads.times_ms) & (self._random.random(len(reads)) < chance)
        # Spread over the corridors, and the same cameras whatever the seed.
        return struck & (reads.cameras.codes * 0.618 % 1 < cameras)

    def _misread(self, reads: Reads) -> Reads:
        numbers = self._random.integers(10**9, size=len(reads)).tolist()
        return replace(reads, plates=Labels.of([f"SIMX{number:09d}" for number in numbers]))


FAULTS: dict[str, Callable[[_FaultInjector], Reads | pd.DataFrame]] = {
    name.replace("_", "-"): fault for name, fault in vars(_FaultInjector).items() if name[0] != "_"
}


def with_faults(
    simulation: Simulation, names: Sequence[str], hours: FaultHours, seed: int = 0
) -> Simulation:
    random = np.random.default_rng(seed)
    # Unread plates come last, since the other faults would take them for one vehicle's.
    for name in sorted(names, key=lambda name: name == "unread"):
        spoilt = FAULTS[name](_FaultInjector(simulation, hours, random))
        if isinstance(spoilt, Reads):
            simulation = replace(simulation, reads=spoilt)
        else:
            simulation = replace(simulation, congestion=spoilt)
    return simulation
