"""The volume, corrected for cameras that are silent, weak or late, and for false plates."""

import math

_LEAST_PLATES_PER_READ = 0.05


def corrected_volume(
    volume: float, true: float, false: float, passed: float, thinning: float
) -> float:
    """Take the true and the false reads, and those that sound cameras would have made."""
    if not (true > 0 and passed > 0):
        return volume
    # Each false read is a plate of its own. Where they swamp the rest, their number is too rough.
    real = min(max(volume - false, _LEAST_PLATES_PER_READ * min(true, volume)), true)
    return adjusted_volume(real, true, true / passed, thinning)


def adjusted_volume(volume: float, reads: float, coverage: float, thinning: float) -> float:
    """Return the volume that all cameras would have counted.

    A vehicle's reads after its first become fewer as `coverage ** thinning`.
    """
    if coverage == 1 or not volume:
        return volume
    reads_per_vehicle = 1 + (reads / volume - 1) / math.pow(coverage, thinning)
    adjusted = reads / coverage / max(reads_per_vehicle, 1e-6)
    return max(adjusted, volume) if coverage < 1 else min(adjusted, volume)
