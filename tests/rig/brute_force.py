"""Volume and delay straight from their definitions. It shares no code with the product.

A read is (plate, camera, second), and a sample is (segment, second, index).
"""

from statistics import fmean

HOLD_SECONDS = 1800


def window_ends(reads, step):
    seconds = [second for _, _, second in reads]
    return range((min(seconds) // step + 1) * step, (max(seconds) // step + 1) * step + 1, step)


def volume_and_reads(reads, start, end, cameras=None):
    plates = [
        plate
        for plate, camera, second in reads
        if start <= second < end and (cameras is None or camera in cameras)
    ]
    return len(set(plates)), len(plates)


def delay_and_segments(samples, start, end, segments=None):
    means = []
    for segment in {name for name, _, _ in samples if segments is None or name in segments}:
        own = [(second, index) for name, second, index in samples if name == segment]
        held = []
        for now in range(start, end):
            second, index = max((s for s in own if s[0] <= now), default=(None, None))
            if second is not None and now - second < HOLD_SECONDS:
                held.append(min(max(index, 1), 10))
        if held:
            means.append(fmean(held))
    return (fmean(means) if means else None), len(means)
