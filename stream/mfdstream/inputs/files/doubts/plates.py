"""Is the column that was taken for the plate one?"""

import re

from mfdstream.errors import InputError
from mfdstream.inputs.fields.arrow_strings import ArrowStrings, in_arrow
from mfdstream.inputs.fields.titles import Match
from mfdstream.inputs.files.doubts.table import column_flag
from mfdstream.inputs.files.formats.chunks import InputFile
from mfdvd.measuring.reads import Reads

_FEW_VALUES, _SAMPLE = 12, 2000
_SURELY_ENOUGH_ROWS = 50


def require_plates(reads: Reads, match: Match, input_file: InputFile) -> None:
    """A handful of words that come again and again are classes or colours. Raises `InputError`."""
    if "plate" in match.named or not (title := match.titles.get("plate")):
        return
    codes = reads.plates.codes[:: len(reads) // _SAMPLE + 1].tolist()
    names, values = reads.plates.names, set[str]()
    for code in codes:
        values.add(
            in_arrow(names)[code].as_py() if isinstance(names, ArrowStrings) else names[code]
        )
        if len(values) > _FEW_VALUES:
            return
    look_like_plates = any(
        re.search(r"\d", value) and not (value.isdecimal() and len(value) < 3) for value in values
    )
    repeats, words = (
        len(codes) / max(len(values), 1),
        all(len(v) > 2 or not v.isascii() for v in values),
    )
    if title != "plate":
        is_none = not look_like_plates and (
            repeats > 1 or (words and len(values) > 1 and bool(match.spare))
        )
    else:
        enough = repeats >= 2 if match.spare else words and len(codes) >= _SURELY_ENOUGH_ROWS
        is_none = not look_like_plates and enough and len(values) > 1
    few = f"{title} has only {len(values)} different values"
    if is_none:
        raise InputError(
            f"{input_file.source}: {few}, so it does not hold plates; name the column that does "
            f"with --column plate=TITLE, or confirm this one with {column_flag('plate', title)}"
        )
    if len(codes) >= _SURELY_ENOUGH_ROWS:
        input_file.warnings[f"{few}; if it does not hold the plates, give --column plate=TITLE"] = (
            None
        )
