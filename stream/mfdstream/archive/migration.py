"""Bring the state of an archive of format 1 up to today's. Its Parquet files need no change.

Format 1 kept the days' salts in the open. Here they go into a box that rests on no record of Kafka,
so the plate key alone opens it. That box is never written, since each commit seals a new one.
"""

from dataclasses import asdict
from typing import Any

from mfdstream.archive.salts import Box, Salts


def current_state(stored: dict[str, Any], plate_key: bytes) -> dict[str, Any]:
    if stored["format"] != 1:
        return stored
    box = Salts(plate_key, stored.pop("salts")).sealed_in(Box(partition=-1, first=0, end=0))
    return stored | {"format": 2, "box": asdict(box)}
