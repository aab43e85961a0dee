"""Hikvision's ISAPI events and lists of plates."""

from mfdstream.inputs.documents.paths import Item, at, objects
from mfdstream.inputs.documents.vendors.items import first_given, read_item
from mfdstream.inputs.fields.columns import as_text
from mfdstream.inputs.fields.numbers import to_number

_DEVICE_NAMES = ("macAddress", "deviceID", "ipAddress", "channelName")


def hikvision(document: Item) -> list[Item] | None:
    if "Plates" in document:
        return [
            read_item(at(plate, "plateNumber"), None, at(plate, "captureTime"))
            for plate in objects(at(document, "Plates.Plate"))
        ]
    event = document.get("EventNotificationAlert", document)
    if type(event) is not dict or not {"eventType", "dateTime"} <= event.keys():
        return None if event is document else []
    if event is document and not {"ANPR", "ipAddress", "macAddress"} & event.keys():
        return None
    device = first_given(*(at(event, name) for name in _DEVICE_NAMES))
    channel = as_text(first_given(at(event, "channelID"), at(event, "dynChannelID")))
    # A recorder sends many cameras' reads under its own address.
    camera = "/".join(filter(None, [as_text(device), channel * (channel != "1" or not device)]))
    return [
        read_item(
            at(found, "licensePlate"),
            camera,
            at(event, "dateTime"),
            to_number(at(found, "confidenceLevel")) / 100,
        )
        for found in objects(event.get("ANPR"))
    ]
