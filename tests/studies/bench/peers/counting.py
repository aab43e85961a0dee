"""The expert's count: whole batches, and each plate's last minute in place of a set per window."""

from itertools import chain
from operator import itemgetter

import numpy as np
import orjson
from job import GRACE, PARTITIONS, STEP, WINDOWS, message, pseudonym, second_of

# Few enough records for their objects to stay in the processor's cache.
RECORDS_AT_ONCE = 2000


def sightings(partition, values):
    """Return the partition, its clock after these records, and their pseudonyms and steps."""
    documents = list(map(orjson.loads, values))
    final = documents.pop() if type(documents[-1]) is dict and "final" in documents[-1] else None
    if documents and type(documents[0]) is list:
        documents = list(chain.from_iterable(documents))
    seconds = np.fromiter(map(second_of, map(itemgetter("time"), documents)), np.int64)
    plates = b"".join(map(pseudonym, map(itemgetter("plate"), documents)))
    clock = (second_of(final["time"]) // STEP + 1) * STEP + GRACE if final else seconds.max()
    return partition, int(clock), np.frombuffer(plates, np.int64), seconds // STEP


class SlidingCounts:
    def __init__(self):
        self.clocks = [0] * PARTITIONS
        self.open = {}
        self.plates, self.last_steps = np.empty(0, np.int64), np.empty(0, np.int32)

    def add(self, partition, clock, plates, steps):
        """Return the messages of the steps that this batch closes."""
        for step in range(steps.min(), steps.max() + 1) if len(steps) else ():
            self.open.setdefault(step, []).append(plates[steps == step])
        self.clocks[partition] = max(self.clocks[partition], clock)
        closing = sorted(s for s in self.open if (s + 1) * STEP + GRACE <= min(self.clocks))
        return [text for step in closing for text in self._close(step)]

    def _close(self, step):
        seen = np.sort(np.concatenate(self.open.pop(step)))
        seen = seen[np.diff(seen, prepend=~seen[:1]) != 0]
        places = self.plates.searchsorted(seen)
        known = places < len(self.plates)
        known[known] = self.plates[places[known]] == seen[known]
        self.last_steps[places[known]] = step
        self.plates = np.insert(self.plates, places[~known], seen[~known])
        self.last_steps = np.insert(self.last_steps, places[~known], step)
        if step % 10 == 0:
            kept = self.last_steps > step - max(WINDOWS)
            self.plates, self.last_steps = self.plates[kept], self.last_steps[kept]
        for minutes in WINDOWS:
            volume = int(np.count_nonzero(self.last_steps > step - minutes))
            yield message((step + 1) * STEP, minutes, volume)
