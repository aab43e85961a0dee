"""The volume, corrected for silent cameras."""

import math


def adjusted_volume(volume: int, reads: int, coverage: float, thinning: float) -> float:
    """Return the volume that all cameras would have counted.

    A vehicle's reads after its first become fewer as `coverage ** thinning`.
    """
    if coverage == 1 or not volume:
        return volume
    reads_per_vehicle = 1 + (reads / volume - 1) / math.pow(coverage, thinning)
    return max(reads / coverage / reads_per_vehicle, volume)
