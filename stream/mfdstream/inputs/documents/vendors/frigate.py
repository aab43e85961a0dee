"""Frigate's plate updates. Its ended events are in presets.toml, and the rest are no reads."""

from mfdstream.inputs.documents.paths import Item
from mfdstream.inputs.documents.vendors.items import read_item


def frigate(document: Item) -> list[Item] | None:
    kind = document.get("type")
    if kind == "lpr" and "timestamp" in document:
        return [read_item(*map(document.get, ("plate", "camera", "timestamp", "score")))]
    about_objects = kind in ("face", "description", "classification") and "id" in document
    return (
        [] if about_objects or (kind in ("new", "update", "end") and "after" in document) else None
    )
