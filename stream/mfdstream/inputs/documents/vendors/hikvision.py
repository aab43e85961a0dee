"""Hikvision's ISAPI events and lists of plates."""

from mfdstream.inputs.documents.paths import Item, at, objects
from mfdstream.inputs.documents.vendors.items import first_given, read_item
from mfdstream.inputs.fields.columns import as_text
from mfdstream.inputs.fields.numbers import to_number


def hikvision(document: Item) -> list[Item] | None:
    if "Plates" in document:
        return [
            read_item(plate.get("plateNumber"), None, plate.get("captureTime"))
            for plate in objects(at(document, "Plates.Plate"))
        ]
    event = document.get("EventNotificationAlert", document)
    if type(event) is not dict or not {"eventType", "dateTime"} <= event.keys():
        return None if event is document else []
    if event is document and not {"ANPR", "ipAddress", "macAddress"} & event.keys():
        return None
    device = first_given(*map(event.get, ("macAddress", "deviceID", "ipAddress", "channelName")))
    channel = as_text(first_given(event.get("channelID"), event.get("dynChannelID")))
    # A recorder sends many cameras' reads under its own address.
    camera = "/".join(filter(None, [as_text(device), channel * (channel != "1" or not device)]))
    return [
        read_item(
            found.get("licensePlate"),
            camera,
            event["dateTime"],
            to_number(found.get("confidenceLevel")) / 100,
        )
        for found in objects(event.get("ANPR"))
    ]
