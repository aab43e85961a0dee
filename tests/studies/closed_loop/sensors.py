"""What the product gets to see of a morning, and the messages that it makes of that."""

import numpy as np
import pandas as pd

from mfdvd.labels import Labels
from mfdvd.measuring.history import steps_of
from mfdvd.measuring.layout import Layout
from mfdvd.measuring.reads import HashedReads
from mfdvd.measuring.steps import Timeline
from mfdvd.measuring.windows import Windows
from mfdvd.output.message import messages_for
from mfdvd.paper.delay import HeldSamples
from mfdvd.timebase import SECOND_MS
from studies.accuracy.sensors import congestion_index

TICK, STEP, GRACE, WINDOW_MINUTES = 5, 60, 30, 10
# Seconds since the epoch at the start of a morning: 06:00 UTC on a Monday.
DAWN = int(pd.Timestamp("2026-03-02 06:00Z").timestamp())


class Recording:
    """Camera reads and links' travel times, as they become known."""

    def __init__(self):
        self.reads, self.travel_times = [], []

    def add(self, second, reads, travel_times):
        # The cameras are looked at once a tick, so a read gets the middle of its tick.
        self.reads += [(vehicle, camera, second - TICK // 2) for vehicle, camera in reads]
        if travel_times is not None:
            self.travel_times.append(travel_times)


def hashed_reads_of(reads):
    vehicles, cameras, seconds = zip(*reads, strict=True)
    return HashedReads(np.array(vehicles), Labels.of(cameras), _ms(seconds))


def samples_of(travel_times, free_flow):
    if not travel_times:
        return HeldSamples.of(Labels.of([]), _ms([]), np.empty(0), np.empty(0))
    table = pd.concat(travel_times)
    index = congestion_index(table, free_flow).to_numpy()
    return HeldSamples.of(Labels.of(table["segment"].tolist()), _ms(table["time"]), index, index)


class Product:
    """The product's windows and messages, fed as a worker's closer feeds them."""

    def __init__(self, regions, models, free_flow):
        self._regions, self._models, self._states, self._free_flow = regions, models, {}, free_flow
        layout = Layout(regions, [WINDOW_MINUTES], STEP * SECOND_MS).under(self._models)
        self._windows, self._timeline = Windows(layout), Timeline()
        self._recording = Recording()
        self._take_samples()

    def see(self, second, reads, travel_times):
        """Return the messages of the windows that end now."""
        self._recording.add(second, reads, travel_times)
        if travel_times is not None:
            self._take_samples()
        if second % STEP:
            return []
        end_ms = int(_ms(second))
        reads, self._recording.reads = self._recording.reads, []
        arrivals = list(steps_of(hashed_reads_of(reads), STEP * SECOND_MS)) if reads else []
        step = self._timeline.advance(end_ms, STEP * SECOND_MS, arrivals)
        (measured,) = self._windows.close([step], self._samples)
        return messages_for(measured, self._models, self._states)

    def _take_samples(self):
        samples = samples_of(self._recording.travel_times[-12:], self._free_flow)
        self._samples = {region.name: samples.on(region.segments) for region in self._regions}


def _ms(seconds):
    return (DAWN + np.asarray(seconds, np.int64)) * SECOND_MS
