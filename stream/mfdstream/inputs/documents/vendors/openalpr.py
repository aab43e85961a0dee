"""OpenALPR and Rekor Scout."""

from mfdstream.inputs.documents.paths import Item, at, objects
from mfdstream.inputs.documents.vendors.items import first_given, read_item
from mfdstream.inputs.fields.numbers import to_number


def openalpr(document: Item) -> list[Item] | None:
    kind, camera = document.get("data_type"), document.get("camera_id")
    if kind == "alpr_group":
        plate = first_given(document.get("best_plate_number"), at(document, "best_plate.plate"))
        percent = first_given(
            document.get("best_confidence"), at(document, "best_plate.confidence")
        )
        return [read_item(plate, camera, document.get("epoch_start"), to_number(percent) / 100)]
    if kind == "alpr_results" or ("epoch_time" in document and "results" in document):
        time = document.get("epoch_time")
        return [
            read_item(result.get("plate"), camera, time, to_number(result.get("confidence")) / 100)
            for result in objects(document.get("results"))
        ]
    # An alert repeats a read that also comes as a group.
    return [] if kind in ("heartbeat", "alpr_alert") else None
