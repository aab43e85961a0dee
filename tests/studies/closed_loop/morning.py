"""One morning: trips, gates, roads and whatever controls the gates."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from studies.accuracy.traffic import SAMPLE
from studies.closed_loop.gates import Gates

TICK, DEMAND_SECONDS, LONGEST_SECONDS = 10, 4 * 3600, 24 * 3600
PLACES = ["at_gates", "awaiting_room", "vehicles"]


class Trip(NamedTuple):
    number: int
    second: int
    links: tuple[str, ...]
    # It starts in the outer town, and so can be held.
    gated: bool


@dataclass(frozen=True)
class Morning:
    """`ticks` has the vehicles in each of `PLACES` at each tick. `vehicles` are on the road."""

    ticks: pd.DataFrame
    teleports: int

    @property
    def hours(self):
        """The vehicle-hours spent in each place."""
        return self.ticks[PLACES].sum() * TICK / 3600


def run_morning(roads, trips, control, most_hours=math.inf):
    """Run until the last trip has ended. Return None as soon as that costs over `most_hours`."""
    coming, gates, ended, hours, ticks = deque(trips), Gates(), 0, 0.0, []
    for start in range(0, LONGEST_SECONDS, TICK):
        end, opening = start + TICK, control.opening(start)
        while coming and coming[0].second < end:
            if (trip := coming.popleft()).gated:
                gates.queue.append(trip)
            else:
                roads.enter(trip, trip.second)
        for trip in gates.admit(opening, TICK):
            roads.enter(trip, max(trip.second, start))

        just_ended, reads = roads.run_until(end)
        ended += just_ended
        counts = len(gates.queue), roads.count("vehicles.waiting"), roads.count("vehicles.running")
        if len(coming) + sum(counts) + ended != len(trips):
            raise RuntimeError(f"a vehicle is unaccounted for at second {end}")
        if (hours := hours + sum(counts) * TICK / 3600) > most_hours:
            return None
        ticks.append((end, *counts, just_ended, opening))
        control.see(end, reads, roads.new_travel_times() if end % SAMPLE == 0 else None, counts[2])
        if end >= DEMAND_SECONDS and ended == len(trips):
            table = pd.DataFrame(ticks, columns=["second", *PLACES, "trips_ended", "opening"])
            return Morning(table.set_index("second"), roads.count("teleports.total"))
    raise RuntimeError(f"{len(trips) - ended} trips had not ended after a day")
