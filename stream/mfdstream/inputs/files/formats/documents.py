"""From a file's JSON or XML documents to its chunks."""

from collections.abc import Iterator, Sequence

import numpy as np

from mfdstream.config.kinds import CONGESTION
from mfdstream.inputs.documents.records import Unpacked
from mfdstream.inputs.fields import titles
from mfdstream.inputs.fields.columns import columns_of, is_blank
from mfdstream.inputs.fields.titles import Match
from mfdstream.inputs.files.formats.chunks import Chunk, InputFile, NotThisTableError


def translated(input_file: InputFile, given: Unpacked, lines: Sequence[int], unit: str) -> Chunk:
    """`lines` has the number of each record."""
    feeds, stamp = input_file.feeds, input_file.name.time
    feeds.keys.fullest = Match()
    unpacked = feeds.translate(given, lambda record: stamp, input_file.from_path)
    items = unpacked.items
    if stamp and input_file.kind is CONGESTION:
        untimed = (is_blank(item.get("time")) and "date" not in item for item in items)
        items = [
            i | {"time": stamp} if lacks else i for i, lacks in zip(items, untimed, strict=True)
        ]
    unreadable: dict[str, list[int]] = {}
    for refusal in unpacked.refusals:
        unreadable.setdefault(refusal.reason, []).append(lines[refusal.record])
    numbers = np.array(lines, np.int64)[unpacked.record]
    match: Match | None = None if +feeds.met else feeds.keys.fullest
    if match is not None and not match.places and items:
        match = titles.match(input_file.kind, list(items[0])[:1000], feeds.keys.column_choices)
    return Chunk(columns_of(items), numbers, unit, unreadable, match=match)


def with_fields(input_file: InputFile, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Refuse a file in which the first records show no sign of the fields."""
    kind = input_file.kind
    for number, chunk in enumerate(chunks):
        if number == 0 and len(chunk.lines):
            present = [field for field in kind.names if not chunk.columns(field).blank().all()]
            if len(missing := kind.missing(present)) > 1 and not +input_file.feeds.met:
                raise NotThisTableError(
                    f"{input_file.source} lacks these fields of {kind.name}: {', '.join(missing)}; "
                    f"give each one's key or path, as in --column {missing[0]}=KEY or "
                    f"--column {missing[0]}=OUTER.INNER, or put them under [feeds] in the config"
                )
        yield chunk
