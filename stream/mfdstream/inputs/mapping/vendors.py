"""The vendors' formats that need more than paths. docs/feeds.md has the sources."""

import ast
import hashlib
import re
from contextlib import suppress
from typing import Any

import orjson

from mfdstream.inputs.fields.columns import (
    DATEX,
    SCALES,
    UNIT,
    UTC_OFFSET,
    Item,
    as_text,
    is_blank,
    is_yes,
    joined,
)
from mfdstream.inputs.fields.numbers import to_number
from mfdstream.inputs.fields.statuses import UNKNOWN
from mfdstream.inputs.mapping.paths import RefusedError, at, first_at, objects

_SHORTEST_CHINESE_PLATE, _LONGEST_LITERAL = 7, 10_000

_LONGEST_REFERENCE = 100
# At or below this, HERE's speed is the speed limit and no measurement.
_HERE_GUESSES_UP_TO = 0.5
_DATEX_LISTS = ("siteMeasurements", "elaboratedData", "physicalQuantity")
_DATEX_FAULTS = ("measurementEquipmentFault", "elaboratedDataFault", "physicalQuantityFault")


def openalpr(document: Item) -> list[Item] | None:
    kind, camera = document.get("data_type"), document.get("camera_id")
    if kind == "alpr_group":
        plate = first_at(document, "best_plate_number", "best_plate.plate")
        percent = first_at(document, "best_confidence", "best_plate.confidence")
        return [_read(plate, camera, document.get("epoch_start"), percent)]
    if kind == "alpr_results" or ("epoch_time" in document and "results" in document):
        return [
            _read(result.get("plate"), camera, document.get("epoch_time"), result.get("confidence"))
            for result in objects(document.get("results"))
        ]
    # An alert repeats a read that also comes as a group.
    return [] if kind in ("heartbeat", "alpr_alert") else None


def plate_recognizer(document: Item) -> list[Item] | None:
    data = document["data"] if type(document.get("data")) is dict else document
    if "hook" in document or ("results" in data and {"camera_id", "filename"} & data.keys()):
        # Stream names a hook after its camera. Snapshot numbers its hooks.
        hook, results = at(document, "hook.id"), objects(data.get("results"))
        camera = (
            hook if type(hook) is str and is_blank(data.get("camera_id")) else data.get("camera_id")
        )
    elif {"timestamp", "file", "plate"} <= data.keys() and data.keys() & {
        "dscore",
        "source_url",
        "position_sec",
    }:
        # A row of Stream's CSV. A picture lies in a folder that is named after its camera.
        folder = re.search(r"([^/\\]+)_screenshots", as_text(data["file"])[:500])
        camera = first_at(data, "camera", "camera_id") or (folder and folder[1])
        results = [data | {"plate": _literal(data["plate"])}]
    else:
        return None
    reads = []
    for result in results:
        plate, score = result.get("plate"), result.get("score")
        if type(plate) is dict:  # In vehicle mode, it lists the likeliest readings.
            plate, score = at(plate, "props.plate[0].value"), at(plate, "props.plate[0].score")
        reads.append(
            _read(plate, camera, data.get("timestamp")) | {"confidence": score, UTC_OFFSET: 0}
        )
    return reads


def frigate(document: Item) -> list[Item] | None:
    """Its plate updates. Its ended events are in presets.toml, and the rest are no reads."""
    kind = document.get("type")
    if kind == "lpr" and "timestamp" in document:
        read = _read(*map(document.get, ("plate", "camera", "timestamp")))
        event = {"event_id": document.get("id"), "event_state": kind}
        return [read | event | {"confidence": document.get("score")}]
    about_objects = kind in ("face", "description", "classification") and "id" in document
    is_event = kind in ("new", "update", "end") and "after" in document
    return [] if about_objects or is_event else None


def hikvision(document: Item) -> list[Item] | None:
    if "Plates" in document:
        plates = objects(at(document, "Plates.Plate"))
        return [_read(at(plate, "plateNumber"), None, at(plate, "captureTime")) for plate in plates]
    event = document.get("EventNotificationAlert", document)
    if type(event) is not dict or not {"eventType", "dateTime"} <= event.keys():
        return None if event is document else []
    if event is document and not {"ANPR", "ipAddress", "macAddress"} & event.keys():
        return None
    device = as_text(first_at(event, "macAddress", "deviceID", "ipAddress", "channelName"))
    channel = as_text(first_at(event, "channelID", "dynChannelID"))
    # A recorder sends many cameras' reads under its own address.
    camera = "/".join(filter(None, [device, channel * (channel != "1" or not device)]))
    return [
        _read(
            at(found, "licensePlate"), camera, at(event, "dateTime"), at(found, "confidenceLevel")
        )
        for found in objects(event.get("ANPR"))
    ]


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
    vehicles = (
        own for listed in lists for own in objects(at(listed, "MotorVehicleObject") or listed)
    )
    # An empty list passes for one vehicle.
    return [_passage(vehicle) for vehicle in vehicles if "MotorVehicleObject" not in vehicle]


def _passage(vehicle: Item) -> Item:
    plate = as_text(vehicle.get("PlateNo"))
    # A dash stands for an unread character, unless the plate is whole without it.
    if not plate.isascii() and len(plate.replace("-", "")) < _SHORTEST_CHINESE_PLATE:
        plate = plate.replace("-", "?")
    shot = "SubImageList.SubImageInfoObject[0].ShotTime"
    time = first_at(vehicle, "PassTime", "AppearTime", "MarkTime", shot)
    camera, percent = first_at(vehicle, "DeviceID", "TollgateID"), vehicle.get("PlateReliability")
    return _read(plate, camera, time, percent) | {"plate_class": vehicle.get("PlateClass")}


def _read(plate: object, camera: object, time: object, percent: object = None) -> Item:
    plate, share = "unknown" if is_blank(plate) else plate, to_number(percent) / 100
    return {"plate": plate, "camera": camera, "time": time, "confidence": share}


def _literal(cell: object) -> object:
    """The CSV has an object as Python prints it."""
    if isinstance(cell, str) and cell.startswith("{") and len(cell) < _LONGEST_LITERAL:
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            # By way of JSON, so that it holds nothing that a record could not.
            return orjson.loads(orjson.dumps(ast.literal_eval(cell)))
    return cell


CAMERAS = (openalpr, plate_recognizer, frigate, hikvision, gat1400)


def amap(document: Item) -> list[Item] | None:
    if "infocode" not in document and "trafficinfo" not in document:
        return None
    if as_text(document.get("status", 1)) != "1" or at(document, "trafficinfo.roads") is None:
        raise RefusedError("failed_reply", f"amap {to_number(document.get('infocode')):.5g}")
    return [
        {
            "segment": _name(
                road.get("name"), road.get("lcodes") or _join(road, "direction polyline")
            ),
            "status": as_text(road.get("status")).lstrip("0") or UNKNOWN,
        }
        for road in objects(at(document, "trafficinfo.roads"))
    ]


def baidu(document: Item) -> list[Item] | None:
    if "road_traffic" not in document:
        if document.keys() == {"status", "message"} and as_text(document["status"]) != "0":
            raise RefusedError("failed_reply", f"baidu {to_number(document['status']):.5g}")
        return None
    samples = []
    for road in objects(document["road_traffic"]):
        # A reply lists only the stretches that are not free.
        codes = [as_text(part.get("status")) for part in objects(road.get("congestion_sections"))]
        worst, name = max(codes, default="1"), as_text(road.get("road_name"))
        known = worst not in ("", "0") and name != "UNKNOW"
        samples.append({"segment": name, "status": worst if known else UNKNOWN})
    return samples


def tomtom(document: Item) -> list[Item] | None:
    if type(flow := document.get("flowSegmentData")) is not dict:
        return None
    points = objects(at(flow, "coordinates.coordinate"))
    ends = [
        f"{point.get('latitude')},{point.get('longitude')}" for point in points[:1] + points[-1:]
    ]
    measured = not is_yes(flow.get("roadClosure")) and to_number(flow.get("confidence")) != 0
    return [
        {
            "segment": _name(None, first_at(flow, "openlr", "openLr") or " to ".join(ends)),
            "travel_time": flow.get("currentTravelTime") if measured else 0,
            "free_flow": flow.get("freeFlowTravelTime"),
        }
    ]


def here(document: Item) -> list[Item] | None:
    if "sourceUpdated" not in document and at(document, "results[0].currentFlow") is None:
        return None
    samples = []
    for result in objects(document.get("results")):
        flow, place = result.get("currentFlow"), result.get("location")
        closed = (
            at(flow, "traversability") not in (None, "open")
            or to_number(at(flow, "jamFactor")) == 10
        )
        guessed = to_number(at(flow, "confidence")) <= _HERE_GUESSES_UP_TO
        tmc = _join(at(place, "tmc"), "ebuCountryCode tableId locationId queuingDirection")
        segment = _name(at(place, "description"), tmc or first_at(place, "olr", "hash", "shape"))
        speed = 0 if closed or guessed else at(flow, "speed") or 0
        measured = {"speed": speed, "free_flow": at(flow, "freeFlow")}
        samples.append({"segment": segment, "time": document.get("sourceUpdated"), **measured})
    return samples


def datex(document: Item) -> list[Item] | None:
    """Measured and elaborated data in DATEX II, versions 2 and 3."""
    if not (entries := [own for name in _DATEX_LISTS for own in objects(document.get(name))]):
        return None
    samples = []
    for entry in entries:
        wrapped = objects(entry.get("measuredValue") or entry.get("physicalQuantity"))
        values = [first_at(own, "measuredValue", "physicalQuantity") for own in wrapped] or [entry]
        default = document.get("forecastDefault")
        values = [own for own in objects(values) if not is_yes(own.get("forecast", default))]
        if measured := _datex_measures(values):
            place = "pertinentLocation.predefinedLocationReference.id"
            segment = first_at(entry, "measurementSiteReference.id", place, f"basicData.{place}")
            time = first_at(values[0], "basicData.measurementOrCalculationTime")
            time = time or entry.get("measurementTimeDefault")
            time = time or first_at(document, "timeDefault", "publicationTime")
            samples.append({"segment": segment, "time": at(time, "timeValue") or time, **measured})
    return samples


def _datex_measures(values: list[Item]) -> Item:
    """A site has a value for each lane and class of vehicle, and gives one sample of them all."""

    def mean(path: str, unit: str) -> float | None:
        """Weigh them by their vehicles. 0 if none is sound, and None if there is none."""
        total = weights = 0.0
        stated = [(own, found) for own in values if (found := at(own, path)) is not None]
        for own, found in stated:
            amount, inputs = (to_number(at(found, n)) for n in (unit, "numberOfInputValuesUsed"))
            if amount > 0 and inputs != 0 and _is_sound(own, found):
                weights += (weight := inputs if inputs > 0 else 1)
                total += weight * amount
        return (total / weights if weights else 0) if stated else None

    # Other references, like `normallyExpectedTravelTime`, hold the usual jam of that hour.
    reference = "measuredValueExtension.measuredValueExtended.basicDataReferenceValue"
    is_static = any(
        at(own, f"{reference}.referenceValueType") == "staticReferenceValue" for own in values
    )
    measured: Item = {
        "travel_time": mean("basicData.travelTime", "duration"),
        "speed": mean("basicData.averageVehicleSpeed", "speed"),
    }
    # Only where nothing finer was measured.
    for own in () if any(measured.values()) else values:
        if (found := at(own, "basicData.trafficStatus")) is not None:
            status = at(found, "trafficStatusValue") or found
            measured |= {"status": status if _is_sound(own, found) else UNKNOWN, SCALES: DATEX}
    if not (measured := {name: own for name, own in measured.items() if own is not None}):
        return {}
    seconds = mean("basicData.freeFlowTravelTime", "duration")
    if is_static and not seconds:
        seconds = mean(f"{reference}.travelTimeData.travelTime", "duration")
    speed = mean("basicData.freeFlowSpeed", "speed")
    free = {"free_flow_seconds": seconds, "free_flow_speed": speed}
    kmh = {UNIT.format("speed"): "km/h"} if "speed" in measured else {}
    return measured | kmh | {name: own for name, own in free.items() if own}


def _is_sound(value: Item, found: object) -> bool:
    return value.keys().isdisjoint(_DATEX_FAULTS) and not is_yes(at(found, "dataError"))


def _name(name: object, reference: Any) -> str:
    """A road's name alone would merge its directions and its stretches."""
    text = as_text(reference)
    if reference and not 0 < len(text) <= _LONGEST_REFERENCE:
        try:
            whole = orjson.dumps(reference, option=orjson.OPT_SORT_KEYS)
        except orjson.JSONEncodeError:
            return ""
        text = hashlib.sha256(whole).hexdigest()[:12]
    return f"{as_text(name)[:80]} {text}".strip()


def _join(document: object, keys: str) -> str:
    return joined(*(as_text(at(document, key)) for key in keys.split()))


CONGESTION_SERVICES = (datex, amap, baidu, tomtom, here)
