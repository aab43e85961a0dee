"""What kind of morning a seed stands for, and its trips. Times are seconds after its start."""

from typing import NamedTuple

import numpy as np

from studies.closed_loop.morning import DEMAND_SECONDS, Trip
from studies.closed_loop.town import town

# The highest peak that clears without control, and the share of a peak that is always there.
TRIPS_PER_HOUR, BASE_SHARE = 6400, 0.2
USUAL_PEAK_HOUR, PEAK_WIDTH = 2.0, 0.7
CALM, HEAVY = (0.75, 0.95), (1.1, 1.35)
INCIDENT_SECONDS = 2400


class Kind(NamedTuple):
    """`peak` is the range that the peak is drawn from, and `later` shifts it, in hours."""

    name: str
    peak: tuple[float, float] = HEAVY
    later: float = 0.0
    incident: bool = False
    fault: str | None = None


# Seeds take these in turn.
KINDS = [
    Kind("calm", CALM),
    Kind("heavy"),
    Kind("early", later=-0.7),
    Kind("late", later=0.7),
    Kind("calm", CALM, fault="weak cameras"),
    Kind("incident", (0.9, 1.05), incident=True),
    Kind("camera faults", fault="rain"),
    Kind("camera faults", fault="dead cameras"),
]


def kind_of(seed):
    return KINDS[seed % len(KINDS)]


def trips_of(seed, kind):
    """Return the trips in order of time."""
    random = np.random.default_rng(seed)
    peak = random.uniform(*kind.peak) * TRIPS_PER_HOUR
    hours = np.arange(DEMAND_SECONDS) / 3600 - USUAL_PEAK_HOUR - kind.later - random.normal(0, 0.1)
    rush = (1 - BASE_SHARE) * peak * np.exp(-((hours / PEAK_WIDTH) ** 2) / 2)
    steady, evening = np.full_like(rush, BASE_SHARE * peak), np.zeros(len(rush), bool)
    trips = town().commuters.trips(rush, steady, evening, random)
    return [
        Trip(number, int(second), tuple(links), links[0] in town().outer)
        for number, (second, _, links) in enumerate(trips)
    ]


def incident_of(seed, kind):
    """Return the links that are all but blocked, and from when until when."""
    random = np.random.default_rng([seed, 1])
    start = round(60 * random.uniform(1.2, 1.8)) * 60
    links = list(random.choice(town().main.index[:12], 2, replace=False)) * kind.incident
    return links, start, start + INCIDENT_SECONDS
