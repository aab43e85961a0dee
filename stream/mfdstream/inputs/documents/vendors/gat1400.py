"""GA/T 1400, China's standard for video and image data."""

from mfdstream.inputs.documents.paths import Item, at, objects
from mfdstream.inputs.documents.vendors.items import first_given, read_item
from mfdstream.inputs.fields.columns import as_text
from mfdstream.inputs.fields.numbers import to_number

_SHORTEST_CHINESE_PLATE = 7


def gat1400(document: Item) -> list[Item] | None:
    if "SubscribeNotificationListObject" in document:
        notices = at(document, "SubscribeNotificationListObject.SubscribeNotificationObject")
        lists = [notice.get("MotorVehicleObjectList") for notice in objects(notices)]
    elif "MotorVehicleListObject" in document or "MotorVehicleObject" in document:
        lists = [document.get("MotorVehicleListObject", document)]
    elif "PlateNo" in document and "MotorVehicleID" in document:
        lists = [[document]]
    else:
        return [] if any(key.endswith("ListObject") for key in document) else None
    reads = []
    for listed in lists:
        for vehicle in objects(at(listed, "MotorVehicleObject") or listed):
            if "MotorVehicleObject" in vehicle:  # The list is empty.
                continue
            plate = as_text(vehicle.get("PlateNo"))
            # A dash stands for an unread character, unless the plate is whole without it.
            if not plate.isascii() and len(plate.replace("-", "")) < _SHORTEST_CHINESE_PLATE:
                plate = plate.replace("-", "?")
            shot = at(vehicle, "SubImageList.SubImageInfoObject[0].ShotTime")
            time = first_given(*map(vehicle.get, ("PassTime", "AppearTime", "MarkTime")), shot)
            camera = first_given(vehicle.get("DeviceID"), vehicle.get("TollgateID"))
            reads.append(
                read_item(plate, camera, time, to_number(vehicle.get("PlateReliability")) / 100)
            )
    return reads
