from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from mfdvd.simulation.bathtub import FREE_SPEED_KMH, MEAN_TRIP_KM, READS_PER_KM, City, simulate


def monday(**city):
    return simulate(City(**city), date(2026, 3, 2), 1, ZoneInfo("UTC"))


def test_the_seed_decides_the_traffic():
    first, again, other = (monday(seed=seed, critical_vehicles=200) for seed in (1, 1, 2))
    assert first.reads.plates.tolist() == again.reads.plates.tolist()
    assert np.array_equal(first.reads.times_ms, again.reads.times_ms)
    assert first.congestion.equals(again.congestion)
    assert not first.truth.equals(other.truth)


def test_trips_end_fastest_at_the_critical_number():
    truth = monday(demand=1.15).truth
    by_vehicles = truth.groupby((truth["vehicles"] / 500).round() * 500)["trips_ended"].mean()
    assert by_vehicles.index.max() >= 3500
    assert by_vehicles.idxmax() == 2000
    assert by_vehicles.max() * 60 == pytest.approx(City().capacity_per_hour, rel=0.05)


def test_light_traffic_obeys_littles_law():
    truth = monday(demand=0.1).truth
    hours_on_the_road = truth["vehicles"].sum() / 60 / truth["trips_ended"].sum()
    assert hours_on_the_road == pytest.approx(MEAN_TRIP_KM / FREE_SPEED_KMH, rel=0.05)


def test_cameras_see_vehicles_by_the_distance_driven():
    day = monday()
    reads_per_trip = len(day.reads) / day.truth["trips_ended"].sum()
    assert reads_per_trip == pytest.approx(READS_PER_KM * MEAN_TRIP_KM, rel=0.02)


def test_the_index_follows_the_speed():
    day = monday()
    vehicles = day.truth["vehicles"].to_numpy().reshape(-1, 10).mean(axis=1)
    slowness = [FREE_SPEED_KMH / City().speed_kmh(number) for number in vehicles]
    index = day.congestion.groupby("time_ms")["index"].mean()
    assert index.tolist() == pytest.approx(slowness, rel=0.03)
