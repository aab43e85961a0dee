"""Estimate the reads that are still on their way.

If the reads that arrive two steps late have lately been a fifth of those that came on time, then
each of the last two steps still lacks that fifth. The same holds for every other lateness.
"""

import numpy as np

from mfdvd.running_sums import RunningSums
from mfdvd.timebase import MINUTE_MS, Floats

# Later than this, reads are a backlog after an outage, which says nothing of the next ones.
LATEST_MS = 10 * MINUTE_MS
_MEMORY_MS = 4 * MINUTE_MS
_FEW_READS, _MOST_AWAITED = 10, 1.5


def awaited(running: RunningSums, on_time: Floats, late: Floats) -> Floats:
    """All are by the age of the reads' own step. `late` are those that have only now arrived."""
    arrived, due = running.add("lateness", np.array([late, on_time]), _MEMORY_MS)
    shares = arrived / (due + _FEW_READS)
    still_to_come: Floats = np.minimum(shares[::-1].cumsum()[::-1] - shares, _MOST_AWAITED)
    return on_time * still_to_come
