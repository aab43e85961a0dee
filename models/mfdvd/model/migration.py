"""Bring a model file of an earlier release, or one written by hand, into today's form.

`Model.parse` calls this, and nothing else knows of other forms. Fields that are no longer used,
such as `evening`, need no step: like any unknown field, they are dropped.
"""

from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from mfdvd.model.fields import Columns
from mfdvd.model.sensors import CameraSet, SegmentSet
from mfdvd.names import folded


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    """Whatever is not valid stays as it is, for the model's checks to name."""
    sections: dict[str, type[Columns]] = {"cameras": CameraSet, "segments": SegmentSet}
    for key, section in sections.items():
        with suppress(ValidationError):
            document[key] = _with_folded_names(section.model_validate(document.get(key)))
    if document.get("segments") is not None and document.get("scale") is None:
        _give_a_scale(document)
    return document


def _give_a_scale(document: dict[str, Any]) -> None:
    """The first release took a sample of either kind as its own slowdown. This scale says so."""
    document["scale"] = {"slowdowns": [1, 1.75, 3, 7, 10], "free": 1, "heavy": 7}
    document.pop("congestion", None)
    windows = document.get("windows")
    for curve in windows.values() if isinstance(windows, dict) else ():
        match curve:
            case {"load": {"delay": "slowdown"}}:
                curve["load"]["delay"] = "scaled_slowdown"


def _with_folded_names(listed: Columns) -> Columns:
    """Spell names as the input does now. Those that become one keep the first's entries.

    Their shares of the reads add up.
    """
    if (names := list(map(folded, listed.names))) == listed.names:
        return listed
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows.setdefault(name, []).append(row)
    merged = {
        field: [
            sum(column[row] for row in same) if field == "shares" else column[same[0]]
            for same in rows.values()
        ]
        for field, column in listed
        if column is not None
    }
    return listed.model_copy(update=merged | {"names": list(rows)})
