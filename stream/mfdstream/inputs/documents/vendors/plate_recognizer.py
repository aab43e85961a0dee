"""Plate Recognizer's Stream and Snapshot."""

from mfdstream.inputs.documents.paths import Item, at, objects
from mfdstream.inputs.documents.vendors.items import first_given, read_item
from mfdstream.inputs.fields.titles import UTC_OFFSET


def plate_recognizer(document: Item) -> list[Item] | None:
    data = document["data"] if type(document.get("data")) is dict else document
    if not ("hook" in document or ("results" in data and {"camera_id", "filename"} & data.keys())):
        return None
    # Stream names a hook after its camera. Snapshot numbers its hooks.
    hook = at(document, "hook.id")
    camera = first_given(data.get("camera_id"), hook if isinstance(hook, str) else None)
    reads = []
    for result in objects(data.get("results")):
        plate, score = result.get("plate"), result.get("score")
        if type(plate) is dict:
            plate, score = at(plate, "props.plate[0].value"), at(plate, "props.plate[0].score")
        reads.append(read_item(plate, camera, data.get("timestamp"), score) | {UTC_OFFSET: 0})
    return reads
