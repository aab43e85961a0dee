"""A map for the simulated city: its ring road, with spokes to a smaller ring inside."""

import cmath
import math

from mfdvd.simulation.bathtub import City, camera_names, camera_shares, segment_names

_INNER, _POINTS = 0.42, 7

Point = tuple[float, float]


def camera_positions(city: City) -> dict[str, Point]:
    return dict(zip(camera_names(city), (_at(1, s) for s in camera_shares(city)), strict=True))


def segment_positions(city: City) -> dict[str, list[list[Point]]]:
    spokes = inner = city.segments // 4
    lines = [*_ring(1, city.segments - spokes - inner), *_ring(_INNER, inner)]
    lines += [[_at(radius, n / spokes) for radius in (_INNER, 1)] for n in range(spokes)]
    return {name: [line] for name, line in zip(segment_names(city), lines, strict=True)}


def _ring(radius: float, count: int) -> list[list[Point]]:
    along = [point / (_POINTS - 1) for point in range(_POINTS)]
    return [[_at(radius, (n + share) / count) for share in along] for n in range(count)]


def _at(radius: float, share: float) -> Point:
    """`share` is of the way round. The ring is uneven, as a real one is."""
    angle = math.tau * share
    place = cmath.rect(
        radius * (1 + 0.07 * math.sin(3 * angle) + 0.04 * math.cos(5 * angle)), angle
    )
    return round(1350 * place.real), round(1000 * place.imag)
