"""Does the column that was taken for the segment tell the roads apart?"""

import numpy as np

from mfdstream.errors import InputError
from mfdstream.inputs.congestion import Congestion
from mfdstream.inputs.fields.titles import Match
from mfdstream.inputs.files.doubts.table import column_flag
from mfdstream.inputs.files.formats.chunks import InputFile

_MANY = 0.2


def require_segments(samples: Congestion, match: Match | None, input_file: InputFile) -> None:
    """Of a segment's samples at one time only the highest counts. Raises `InputError`."""
    order = np.lexsort((samples.segments.codes, samples.times_ms))
    same = (np.diff(samples.segments.codes[order]) == 0) & (np.diff(samples.times_ms[order]) == 0)
    values = np.where(samples.form < 0, samples.value, -samples.form)[order]
    groups = np.append(0, (~same).cumsum())[: len(order)]
    merged = np.isin(groups, groups[1:][same & (np.diff(values) != 0)])
    if not merged.any() or merged.mean() < _MANY:
        return
    trouble = "has several samples at one time"
    title = match.titles.get("segment") if match else None
    if match and title and match.spare and "segment" not in match.named:
        finer = column_flag("segment", f"{title}+TITLE")
        raise InputError(
            f"{input_file.source}: one {title} {trouble}, so it merges roads; name a finer column "
            f"with --column segment=TITLE, or join two with {finer}. If only the highest is to "
            f"count, confirm it with {column_flag('segment', title)}"
        )
    advice = "only the highest counts, so check the columns of the segment and the time"
    input_file.warnings[f"a segment {trouble}; {advice}"] = None
