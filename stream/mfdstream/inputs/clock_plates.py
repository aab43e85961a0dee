"""Notice a camera that reads the clock on its own screen as a plate, such as 080201."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mfdstream.inputs.fields.arrow_strings import in_arrow
from mfdvd.labels import some
from mfdvd.measuring.reads import Reads
from mfdvd.timebase import SECOND_MS

_PATTERN = "(20[0-9]{6})?[0-2][0-9][0-5][0-9][0-5][0-9]"
# Every zone is a whole number of these from UTC.
_QUARTER_SECONDS = 900
_FEWEST_PLATES, _LEAST_SHARE = 10, 0.05
_MOST_ROWS, _MOST_COUNTS = 10_000, 200_000


class ClockPlates:
    """Such plates keep pace with the time of their reads, which no vehicles' do."""

    def __init__(self) -> None:
        # By camera, and by how far the plate is behind the time.
        self._counts: Counter[tuple[str, int]] = Counter()

    def add(self, reads: Reads) -> None:
        plates = in_arrow(reads.plates.names)
        if not pc.any(pc.ascii_is_decimal(plates)).as_py() or len(self._counts) > _MOST_COUNTS:
            return
        fits = pc.match_substring_regex(plates, f"^{_PATTERN}$").to_numpy(zero_copy_only=False)
        own = reads.take(np.flatnonzero(fits[reads.plates.codes])[:_MOST_ROWS])
        digits = plates.take(own.plates.codes).cast(pa.int64()).to_numpy()
        behind = own.times_ms // SECOND_MS - (digits // 100 % 100 * 60 + digits % 100)
        rows = zip(
            own.cameras.tolist(), (behind % _QUARTER_SECONDS).tolist(), digits.tolist(), strict=True
        )
        self._counts.update((camera, seconds) for camera, seconds, _ in set(rows))

    def take_cameras(self) -> set[str]:
        counts, self._counts, whole = self._counts, Counter(), Counter[str]()
        for (camera, _), count in counts.items():
            whole[camera] += count
        return {
            camera
            for (camera, _), count in counts.items()
            if count >= max(_FEWEST_PLATES, _LEAST_SHARE * whole[camera])
        }


def clock_warning(cameras: set[str]) -> str:
    return (
        f"some plates from {some(sorted(cameras))} are the time of day, and count as vehicles; "
        f"drop them with --placeholder '/{_PATTERN}/'"
    )
