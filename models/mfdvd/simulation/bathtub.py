"""A simulated city as a trip-based bathtub.

Every vehicle on the road moves at one speed, which falls as their number rises. A trip ends when
the vehicle has covered its own length. Trips run along one long ring road, on which cameras stand
in corridors of a few each.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mfdvd.labels import Labels
from mfdvd.measuring.reads import Reads
from mfdvd.timebase import HOUR_MS, MINUTE_MS, SECOND_MS, Floats, Ints

FREE_SPEED_KMH = 30.0
MEAN_TRIP_KM = 6.0
READS_PER_KM = 0.4
_CORRIDOR_CAMERAS, _SPACING_KM = 6, 0.7
SAMPLE_MS = 10 * MINUTE_MS
_TICK_MS = 10 * SECOND_MS
# A jam still creeps, so it clears once the demand has passed.
_CRAWL_SHARE = 0.15
_NIGHT_DEMAND = 0.04
# Humps of demand: local hour, width in hours, and height as a share of the city's capacity.
_WORKDAY_DEMAND = ((8.0, 1.0, 0.80), (13.0, 3.8, 0.45), (18.0, 1.2, 0.76))
_WEEKEND_DEMAND = ((14.0, 4.2, 0.55),)


@dataclass(frozen=True)
class City:
    """Trips end fastest with `critical_vehicles` on the road. `demand` scales the traffic."""

    critical_vehicles: int = 2000
    cameras: int = 60
    segments: int = 40
    demand: float = 1.0
    seed: int = 0

    def speed_kmh(self, vehicles: int) -> float:
        return FREE_SPEED_KMH * max(1 - vehicles / (2 * self.critical_vehicles), _CRAWL_SHARE)

    @property
    def capacity_per_hour(self) -> float:
        return self.critical_vehicles * self.speed_kmh(self.critical_vehicles) / MEAN_TRIP_KM


@dataclass(frozen=True)
class Simulation:
    reads: Reads
    congestion: pd.DataFrame  # segment, time_ms, index; stamped when each interval ends
    truth: pd.DataFrame  # time_ms, vehicles, trips_ended; for the minute that starts then


@dataclass(frozen=True)
class _Trips:
    start_ms: Ints
    length_km: Floats


def simulate(city: City, first_day: date, days: int, zone: ZoneInfo) -> Simulation:
    """Run the city from local midnight, starting empty. The same arguments give the same result."""
    # The roads belong to the city, and the traffic to the city and the date.
    roads = np.random.default_rng(city.seed)
    traffic = np.random.default_rng([city.seed, first_day.toordinal()])
    midnight = datetime(first_day.year, first_day.month, first_day.day, tzinfo=zone)
    start_ms, end_ms = (int((midnight + timedelta(n)).timestamp()) * SECOND_MS for n in (0, days))
    ticks_ms = np.arange(start_ms, end_ms + 1, _TICK_MS)

    trips = _trips(city, ticks_ms[:-1], zone, traffic)
    vehicles, ended, odometer_km = map(np.array, zip(*_drive(city, trips, ticks_ms), strict=True))
    per_minute = MINUTE_MS // _TICK_MS
    truth = {
        "time_ms": ticks_ms[:-1:per_minute],
        "vehicles": vehicles[:-1].reshape(-1, per_minute).mean(axis=1).round().astype(int),
        "trips_ended": ended[1:].reshape(-1, per_minute).sum(axis=1),
    }
    return Simulation(
        _reads(city, trips, ticks_ms, odometer_km, roads, traffic),
        _congestion(city, ticks_ms, odometer_km, roads, traffic),
        pd.DataFrame(truth),
    )


def camera_names(city: City) -> list[str]:
    return [f"cam-{number + 1}" for number in range(city.cameras)]


def segment_names(city: City) -> list[str]:
    return [f"road-{number + 1}" for number in range(city.segments)]


def camera_shares(city: City) -> list[float]:
    """How far round the ring road each camera stands."""
    places_km = _cameras_km(city, np.random.default_rng(city.seed))
    return [km * READS_PER_KM / city.cameras for km in places_km.tolist()]


def _cameras_km(city: City, roads: np.random.Generator) -> Floats:
    corridor, place = np.divmod(np.arange(city.cameras), _CORRIDOR_CAMERAS)
    start_km = corridor * _CORRIDOR_CAMERAS / READS_PER_KM
    places_km: Floats = start_km + (place + roads.uniform(0, 0.5, city.cameras)) * _SPACING_KM
    return places_km


def _trips(city: City, ticks_ms: Ints, zone: ZoneInfo, random: np.random.Generator) -> _Trips:
    local = pd.to_datetime(ticks_ms, unit="ms", utc=True).tz_convert(zone)
    hour = (local.hour + local.minute / 60).to_numpy()
    workday, weekend = (
        sum(height * np.exp(-(((hour - at) / width) ** 2) / 2) for at, width, height in humps)
        for humps in (_WORKDAY_DEMAND, _WEEKEND_DEMAND)
    )
    day = pd.factorize(local.normalize())[0]
    busyness = city.demand * random.normal(1, 0.03, day.max() + 1)[day]
    share = (_NIGHT_DEMAND + np.where(local.day_of_week < 5, workday, weekend)) * busyness
    start_ms = ticks_ms.repeat(random.poisson(share * city.capacity_per_hour * _TICK_MS / HOUR_MS))
    return _Trips(start_ms, random.gamma(3, MEAN_TRIP_KM / 3, len(start_ms)))


def _drive(city: City, trips: _Trips, ticks_ms: Ints) -> Iterator[tuple[int, int, float]]:
    """Yield for each tick the vehicles on the road, the trips just ended, and the odometer.

    The odometer is how far a vehicle that never left would have come.
    """
    lengths_km = trips.length_km.tolist()
    arrivals_km: list[float] = []
    odometer_km, started = 0.0, 0
    for due in trips.start_ms.searchsorted(ticks_ms, side="right").tolist():
        for length_km in lengths_km[started:due]:
            heapq.heappush(arrivals_km, odometer_km + length_km)
        started, ended = due, 0
        while arrivals_km and arrivals_km[0] <= odometer_km:
            heapq.heappop(arrivals_km)
            ended += 1
        yield len(arrivals_km), ended, odometer_km
        odometer_km += city.speed_kmh(len(arrivals_km)) * _TICK_MS / HOUR_MS


def _reads(
    city: City,
    trips: _Trips,
    ticks_ms: Ints,
    odometer_km: Floats,
    roads: np.random.Generator,
    traffic: np.random.Generator,
) -> Reads:
    ring_km, cameras_km = city.cameras / READS_PER_KM, _cameras_km(city, roads)

    def cameras_before(km: Floats) -> Ints:
        laps, rest_km = np.divmod(km, ring_km)
        return laps.astype(np.int64) * city.cameras + cameras_km.searchsorted(rest_km)

    from_km = traffic.uniform(0, ring_km, len(trips.start_ms))
    firsts = cameras_before(from_km)
    counts = cameras_before(from_km + trips.length_km) - firsts
    trip = np.arange(len(counts)).repeat(counts)
    laps, camera = np.divmod(
        np.arange(len(trip)) - (counts.cumsum() - counts - firsts)[trip], city.cameras
    )
    at_km = np.interp(trips.start_ms[trip], ticks_ms, odometer_km)
    at_km += laps * ring_km + cameras_km[camera] - from_km[trip]
    times_ms = np.interp(at_km, odometer_km, ticks_ms).astype(np.int64) // SECOND_MS * SECOND_MS

    # Vehicles set out in turn, so that one is on the road only once at a time.
    fleet = min(40 * city.critical_vehicles, len(trips.start_ms))
    reads = Reads(
        Labels([f"SIM{number:07d}" for number in range(fleet)], trip % fleet),
        Labels(camera_names(city), camera),
        times_ms,
    )
    return Reads.join([reads.take(times_ms < ticks_ms[-1])])


def _congestion(
    city: City,
    ticks_ms: Ints,
    odometer_km: Floats,
    roads: np.random.Generator,
    traffic: np.random.Generator,
) -> pd.DataFrame:
    every = SAMPLE_MS // _TICK_MS
    mean_index = FREE_SPEED_KMH * SAMPLE_MS / HOUR_MS / np.diff(odometer_km[::every])
    proneness = roads.lognormal(0, 0.3, city.segments)
    noise = traffic.normal(1, 0.03, (len(mean_index), city.segments))
    index = (1 + np.outer(mean_index - 1, proneness / proneness.mean())) * noise
    return pd.DataFrame(
        {
            "segment": segment_names(city) * len(index),
            "time_ms": ticks_ms[every::every].repeat(city.segments),
            "index": index.ravel().round(3),
        }
    )
